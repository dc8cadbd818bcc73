"""`python -m gsmp` is the command `gsmp`."""

from gsmp.cli.main import main

if __name__ == "__main__":
    main()
