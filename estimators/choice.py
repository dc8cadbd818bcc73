"""`auto`."""

from __future__ import annotations

from collections.abc import Sequence

from gsmp.estimators.catalogue import METHODS
from gsmp.estimators.method import Study
from gsmp.estimators.sampling import Options
from gsmp.estimators.summary import Design


def choose(study: Study, wrt: Sequence[str], of: Sequence[str], options: Options) -> Design:
    chosen = {}
    for m in of:
        for p in wrt:
            names = [n for n in ("lr", "ipa") if study.validity().verdict(n, p, m).status == "valid"]
            chosen[m, p] = METHODS[(*names, "fd")[0]]
    plans = []
    for method in dict.fromkeys(chosen.values()):
        plans += method._plans(study, [p for p in wrt if any(chosen[m, p] == method for m in of)], of)
    return Design(study, plans, wrt, chosen=chosen)
