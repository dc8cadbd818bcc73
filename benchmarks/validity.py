"""How many valid gradients of random models are wrong: python benchmarks/validity.py FIRST LAST [--log FILE]

It audits the models with seeds from FIRST up to LAST, which is left out. Each result is added to the log as
it comes, and a seed that is there already is not run again. `--show` prints the models' files instead.
Without a `--method`, every fourth model gets `auto`. The rest get SPA, which has the most to go wrong and
takes half the time. The counts do not depend on the machine.
"""

from __future__ import annotations

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import gsmp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.audit import Audit, audit
from support.stateful import model_text


def audited(seed: int, method: str) -> dict[str, Any]:
    try:
        found, error = audit(gsmp.loads(model_text(seed)), method, seed), ""
    except (gsmp.ModelError, gsmp.MethodError, gsmp.SimulationError) as fault:
        found, error = Audit(), str(fault)
    return {"seed": seed, "method": method, **asdict(found), "error": error}


def logged(log: Path | None) -> dict[tuple[int, str], dict[str, Any]]:
    """The rows of a log. One that an interruption cut short is left out."""
    lines = log.read_text().splitlines() if log and log.exists() else []
    rows = [json.loads(line) for line in lines if line.endswith("}")]
    return {(row["seed"], row["method"]): row for row in rows}


def counts(label: str, rows: list[dict[str, Any]]) -> str:
    gradients, valid = (sum(row[key] for row in rows) for key in ("gradients", "valid"))
    wrong, errors = (
        [len(row["wrong"]) for row in rows if row["wrong"]],
        sum(bool(row["error"]) for row in rows),
    )
    return (
        f"{label}: {len(rows)} models, {gradients} gradients, {valid / max(1, gradients):.1%} valid, "
        f"{sum(wrong)} wrong in {len(wrong)} models, {errors} errors"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--log", type=Path)
    parser.add_argument("--method")
    parser.add_argument("--show", action="store_true")
    given = parser.parse_args()
    seeds = range(given.first, given.last)
    if given.show:
        print("\n".join(map(model_text, seeds)))
        return 0
    done, rows = logged(given.log), []
    for seed in seeds:
        method = given.method or ("spa" if seed % 4 else "auto")
        rows.append(row := done.get((seed, method)) or audited(seed, method))
        if given.log and (seed, method) not in done:
            with given.log.open("a") as log:
                log.write("\n" + json.dumps(row))
        for fault in filter(None, [*row["wrong"], row["error"]]):
            print(f"seed {seed}: {fault}", flush=True)
    for method in sorted({row["method"] for row in rows}):
        print(counts(method, [row for row in rows if row["method"] == method]))
    print(counts("all", rows))
    return int(any(row["wrong"] or row["error"] for row in rows))


if __name__ == "__main__":
    sys.exit(main())
