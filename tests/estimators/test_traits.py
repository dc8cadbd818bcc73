"""A method is treated by what it declares, whoever wrote it and whatever it is called."""

import pytest

import gsmp

HOW = {"seed": 1, "engine": "simpy"}


class Pathwise(gsmp.Estimator):
    conditions = "ipa"

    def perturbation(self, sample):
        return sample.derivative()


class Namesake(gsmp.Estimator):
    """The likelihood ratio, under the name of another method."""

    name = "ipa"
    score: gsmp.Tangent

    def on_sample(self, sample):
        self.score += sample.score()

    def weight(self):
        return self.score


@pytest.fixture(scope="module")
def model():
    return gsmp.example("mm1")


@pytest.mark.parametrize("warmup", [None, 50.0])
def test_a_pathwise_estimator_gets_the_run_that_ipa_gets(model, warmup):
    run = gsmp.SteadyState(2500, warmup=warmup)
    own, ours = (gsmp.estimate(model, run, method=method, **HOW) for method in (Pathwise(), "ipa"))
    assert own.run == ours.run
    assert "cycles" not in own.run  # those that are found here would spoil IPA
    assert own["sojourn"].gradient["theta"].value == pytest.approx(ours["sojourn"].gradient["theta"].value)


def test_a_namesake_is_not_taken_for_ours(model):
    result = gsmp.estimate(model, gsmp.SteadyState(2500, warmup=50.0), method=Namesake(), **HOW)
    found = result["sojourn"].gradient["theta"]
    assert (found.method, found.status) == ("own ipa", "unproven")
    assert "cycles" in result.run
    run = gsmp.Regenerative("n == 0", cycles=100)
    warnings = gsmp.estimate(model, run, method=Namesake(), **HOW).warnings
    assert any(warning.endswith("method ipa is valid here") for warning in warnings)
    compared = gsmp.compare(model, run, methods=[Namesake(), "ipa"], **HOW).gradients["sojourn"]["theta"]
    assert {name: c.derivative.status for name, c in compared.items()} == {
        "own ipa": "unproven",
        "ipa": "valid",
    }


def test_the_analyses_take_an_estimator(model):
    run = gsmp.Regenerative("n == 0", cycles=100)

    def numbers(method):
        how = {"method": method, **HOW}
        swept = gsmp.sweep(model, run, grid={"theta": [0.4]}, **how)
        fitted = gsmp.input_uncertainty(model, run, data={"theta": [0.3, 0.9, 0.1, 0.6]}, **how)
        search = {"minimize": "sojourn", "bounds": {"theta": (0.2, 0.6)}, "budget": 2e3}
        best = gsmp.optimize(model, gsmp.SteadyState(500), **search, **how)
        slope = swept.results[0]["sojourn"].gradient["theta"]
        return slope.value, fitted["sojourn"].input_stderr, best.events

    assert numbers(Pathwise()) == pytest.approx(numbers("ipa"))


def test_replay_refuses_an_estimator(model):
    with pytest.raises(gsmp.MethodError, match=r"method own ipa needs .* use ipa or lr"):
        gsmp.replay(model, log=[(1.0, "arrive"), (2.0, "depart")], method=Namesake())
