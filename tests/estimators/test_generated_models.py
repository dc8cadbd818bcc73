"""A slice of benchmarks/validity.py: valid gradients of random models against differences."""

from dataclasses import replace

import pytest
from support.audit import audit
from support.stateful import model_text

import gsmp


@pytest.mark.parametrize(("method", "seeds"), [("spa", range(6)), ("auto", range(6, 8))])
def test_valid_gradients_agree_with_differences_on_both_sides(method, seeds):
    audits = {seed: audit(gsmp.loads(model_text(seed)), method, seed) for seed in seeds}
    assert not {seed: found.wrong for seed, found in audits.items() if found.wrong}
    assert (
        sum(found.valid for found in audits.values()) > sum(found.gradients for found in audits.values()) / 2
    )


def test_the_audit_finds_a_biased_gradient_that_is_called_valid(monkeypatch):
    honest = gsmp.estimate

    def overconfident(*arguments, **options):
        result = honest(*arguments, **options)
        for measure in result.values():
            measure.gradient.update(
                {k: replace(slope, status="valid") for k, slope in measure.gradient.items()}
            )
        return result

    monkeypatch.setattr(gsmp, "estimate", overconfident)
    model = gsmp.Model()
    arrive = model.event("arrive", gsmp.Exponential(rate=model.parameter("rate", 1.0)))
    model.measure("arrivals", gsmp.count(arrive))
    model.run = gsmp.Terminating(200, horizon=2)
    (fault,) = audit(model, "ipa", 1).wrong
    assert fault.startswith("d arrivals / d rate by ipa is 0")
