"""From a request to a result: choosing methods, sampling to a goal, and summarising."""
