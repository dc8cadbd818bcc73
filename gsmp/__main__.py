"""The start of the command `gsmp`, and of `python -m gsmp`."""

import sys


def main() -> None:
    try:
        from gsmp.cli import main as command  # slow, so Ctrl-C may well come here

        command.main()
    except KeyboardInterrupt:
        sys.exit(130)
    except ImportError as error:
        # An extension module that is interrupted as it loads reports that as its own failure.
        if not isinstance(error.__cause__ or error.__context__, KeyboardInterrupt):
            raise
        sys.exit(130)


if __name__ == "__main__":
    main()
