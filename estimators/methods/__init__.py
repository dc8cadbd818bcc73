"""The gradient methods, each with its formula on top."""
