"""Every method is valid on generated models, and agrees with their exact Markov chains."""

from dataclasses import replace

import numpy as np
import pytest
from support import chains
from support.stats import assert_close, assert_sharp

import gsmp

pytestmark = pytest.mark.xdist_group("chains")
SIZES = {"lr": 40_000, "spa": 10_000, "wd": 10_000, "apa": 40_000, "auto": 20_000}


@pytest.mark.parametrize(
    ("method", "steady"),
    [(m, steady) for m in SIZES for steady in (False, True) if (m, steady) != ("auto", True)],
)
def test_gradients_are_valid_and_match_the_chain(method, steady):
    size, ratios, errors = SIZES[method], [], []
    run = (
        gsmp.Regenerative("s == 0", cycles=size) if steady else gsmp.Terminating(size, horizon=chains.HORIZON)
    )
    for seed in range(6):
        tables = chains.generate(seed)
        value, gradient = chains.exact(tables, steady)
        cost = gsmp.estimate(chains.model_of(tables), run, method=method, seed=seed, engine="compiled")[
            "cost"
        ]
        assert_close(cost, value, stderr_below=0.02 * value, within=4.5)
        for name, exact in gradient.items():
            assert cost.gradient[name].status == "valid"
            assert_close(cost.gradient[name], exact, stderr_below=0.05 * value, within=4.5)
        clearest = max(gradient, key=lambda name: abs(gradient[name]) / cost.gradient[name].stderr)
        ratios.append(cost.gradient[clearest].value / gradient[clearest])
        errors.append(cost.gradient[clearest].stderr / abs(gradient[clearest]))
    # The models' runs are independent, and together they show a bias that no one of them would.
    weights = np.array(errors) ** -2
    assert_sharp(replace(cost, value=np.average(ratios, weights=weights), stderr=weights.sum() ** -0.5), 1.0)
