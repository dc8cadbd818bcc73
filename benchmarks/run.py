"""Every benchmark, or those named: python benchmarks/run.py [NAME ...]

The peers need the extra `benchmark`. Run it on an idle machine with Linux.
"""

import importlib
import sys

PARTS = (
    "peers",
    "treatment_centre",
    "processes",
    "scaling",
    "efficiency",
    "intervals",
    "optimization",
    "crosscheck",
    "programs",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"unknown benchmark {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        print(part)
        importlib.import_module(part).main()
