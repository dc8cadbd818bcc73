"""Every gradient marked valid agrees with the exact Markov chain, within 4.5 standard errors."""

import pytest
from support import chains
from support.stats import assert_close

import gsmp

pytestmark = pytest.mark.xdist_group("chains")
RUNS = {
    "terminating": gsmp.Terminating(10_000, horizon=chains.HORIZON),
    "regenerative": gsmp.Regenerative("s == 0", cycles=10_000),
}


@pytest.mark.parametrize("kind", RUNS)
@pytest.mark.parametrize("seed", range(6))
def test_valid_gradients_match_the_chain(seed, kind):
    tables = chains.generate(seed)
    value, gradient = chains.exact(tables, steady=kind == "regenerative")
    checked = set()
    for method in ("lr", "spa", "wd", "apa", "auto") if kind == "terminating" else ("lr", "spa"):
        result = gsmp.estimate(
            chains.model_of(tables), RUNS[kind], method=method, seed=seed, engine="compiled"
        )
        assert_close(result["cost"], value, stderr_below=0.02 * value, within=4.5)
        for name, found in result["cost"].gradient.items():
            if found.status == "valid":
                assert_close(found, gradient[name], stderr_below=0.05 * value, within=4.5)
                checked.add(method)
    assert checked >= {"lr", "spa"}
