"""`--report`: a result or an analysis as one self-contained HTML page."""
