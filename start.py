"""Set up a virtual environment for this checkout, then run the command `gsmp` or the tests in it.

python3 start.py run examples/mm1.toml
python3 start.py test
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

HERE = Path(__file__).resolve().parent


def prepared(extras: str) -> Path:
    """The environment's Python, with gsmp and `extras` installed. GSMP_VENV says where, if not in .venv."""
    folder = Path(os.environ.get("GSMP_VENV", HERE / ".venv"))
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    stamp, wanted = folder / f"installed{extras}", (HERE / "pyproject.toml").read_bytes() + bytes(HERE)
    if not stamp.exists() or stamp.read_bytes() != wanted:
        print(f"Installing gsmp{extras} into {folder}", file=sys.stderr)
        if not python.exists():
            venv.create(folder, with_pip=True)
        install = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable"]
        if subprocess.run([*install, f".{extras}"], cwd=HERE, stdout=sys.stderr).returncode:
            sys.exit("The installation failed; pip's message is above.")
        stamp.write_bytes(wanted)
    return python


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gsmp needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        return subprocess.call([prepared("[test]"), "-m", "pytest", "-n", "auto", *arguments[1:]], cwd=HERE)
    return subprocess.call([prepared("").with_name("gsmp"), *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
