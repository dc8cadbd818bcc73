"""An argument of the wrong kind gets a message that says what was wanted."""

import pytest

import gsmp

LAW = gsmp.Exponential(rate=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.table("t", 3), "table 't': values must be a list"),
        (lambda m: m.local(3), "a name must be text"),
        (lambda m: m.event("e", LAW, branches=gsmp.Branch()), "event 'e': branches must be a list"),
        (lambda m: m.event("e", LAW, members=object()), "event 'e': members must be a list"),
        (lambda m: m.with_values([("theta", 1)]), "values must be a dict"),
        (lambda m: gsmp.count(None), "a name must be text"),
        (lambda m: gsmp.mean(3), "a name must be text"),
        (lambda m: gsmp.quantile(1, "0.9"), "level must lie between"),
        (lambda m: gsmp.SPA(side=["left"]), "unknown side"),
        (lambda m: gsmp.SteadyState(10**400), "horizon must be a finite number"),
        (lambda m: gsmp.estimate(m, progress=True), "progress must be a function"),
        (lambda m: gsmp.estimate(m, gsmp.Regenerative(on=3)), "regenerate: a name must be text"),
    ],
)
def test_the_wrong_kind_is_refused(call, message):
    with pytest.raises(gsmp.ModelError, match=message):
        call(gsmp.example("mm1"))


def test_generators_serve_as_lists():
    model = gsmp.Model()
    branches = (gsmp.Branch(0.5, gsmp.record("side", k)) for k in (1, 1))
    model.event("toss", gsmp.Deterministic(1), branches=branches, members=(name for name in "ab"))
    model.measure("tosses", gsmp.total("side"))
    assert gsmp.estimate(model, gsmp.Terminating(2, horizon=3.5), seed=1)["tosses"].value == 6


def test_a_handle_serves_as_a_name():
    model = gsmp.Model()
    theta = model.parameter("theta", 1)
    assert model.with_values({theta: 3}).parameters == {"theta": 3}
