"""A stored checkpoint knows a law by a digest of its attributes, so renaming one must not change that."""

import pytest

import gsmp
from gsmp.estimators.execution.fingerprint import fingerprint

MIXTURE = gsmp.Mixture([0.3], [gsmp.Exponential(rate=1), gsmp.Empirical([1, 2])])


@pytest.mark.parametrize(
    ("law", "stored"),
    [
        (gsmp.Lognormal(mean=1, sd=2), "188207f23979495b2952623cb4e107db"),
        (MIXTURE, "9104b7a7ed32ce66b08000a388b09abe"),
    ],
)
def test_a_law_keeps_the_fingerprint_of_format_1(law, stored):
    assert fingerprint(law) == stored
