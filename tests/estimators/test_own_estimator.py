"""A user's estimator, from public names only."""

import importlib.util
import math
import pickle

import pytest
from support.command import DATA

import gsmp
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.catalogue import as_method


class Glynn(gsmp.Estimator):
    conditions = "lr"
    score: gsmp.Tangent

    def on_sample(self, sample):
        self.score += sample.score()

    def on_branch(self, probability):
        self.score += probability.tangent / probability.value

    def on_cancel(self, sample, age):
        self.score += sample.survival_score(age) - sample.score()

    def weight(self):
        return self.score


class Pathwise(gsmp.Estimator):
    name, conditions = "mine", "ipa"

    def perturbation(self, sample):
        return sample.derivative()


class InAList(Glynn):
    """Its state is plain Python."""

    def on_begin(self):
        self.scores = []

    def on_sample(self, sample):
        self.scores.append(sample.score())

    def weight(self):
        return sum(self.scores, self.score)


def load(name):
    return gsmp.load(DATA / "models" / f"{name}.toml")


def slopes(result):
    return [x for measure in result.values() for g in measure.gradient.values() for x in (g.value, g.stderr)]


RUNS = {
    "replications": gsmp.Terminating(200, horizon=10),
    "cycles": gsmp.Regenerative("n == 0", cycles=500),
    "one path": gsmp.SteadyState(400, warmup=10),
}


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
@pytest.mark.parametrize("run", RUNS.values(), ids=RUNS)
@pytest.mark.parametrize(("own", "built_in"), [(Glynn(), gsmp.LikelihoodRatio()), (Pathwise(), gsmp.IPA())])
def test_it_gives_what_the_built_in_method_does(own, built_in, run, engine):
    mine, theirs = (gsmp.estimate(load("mm1"), run, method=m, seed=1, engine=engine) for m in (own, built_in))
    assert mine.engine == engine and mine.run == theirs.run
    if isinstance(own, Glynn) and isinstance(run, gsmp.Regenerative):  # ours has more control variates there
        pairs = zip(slopes(mine)[::2], slopes(theirs)[::2], slopes(mine)[1::2], strict=True)
        assert all(abs(a - b) < 3 * error for a, b, error in pairs)
    else:
        assert slopes(mine) == pytest.approx(slopes(theirs), rel=1e-9)
    slope, other = mine["sojourn"].gradient["theta"], theirs["sojourn"].gradient["theta"]
    assert (slope.method, slope.status) == (own.name, other.status)


def test_over_cycles_it_finds_the_exact_slope():
    run = gsmp.Regenerative("n == 0", cycles=2_000_000)
    slope = gsmp.estimate(load("mm1"), run, method=Glynn(), seed=1)["sojourn"].gradient["theta"]
    assert slope.stderr < 0.04 and abs(slope.value - 1 / (1 - 0.5) ** 2) < 4 * slope.stderr


@pytest.mark.parametrize("name", ["rework", "loss"])
def test_python_that_cannot_be_compiled_gives_the_same_with_a_note(name):
    model, run = load(name), gsmp.Terminating(30, horizon=8)
    slow, fast = (gsmp.estimate(model, run, method=m, seed=1) for m in (InAList(), Glynn()))
    assert slopes(slow) == pytest.approx(slopes(fast), rel=1e-9)
    assert any(
        "InAList cannot be compiled" in text and "test_own_estimator.py, line" in text
        for text in slow.warnings
    )
    assert not any("compiled" in text for text in fast.warnings)
    with pytest.raises(gsmp.ModelError, match="InAList cannot be compiled"):
        gsmp.estimate(model, run, method=InAList(), engine="compiled")


CALLS = []


class Counts(Glynn):
    calls = 0

    def on_sample(self, sample):
        self.calls += 1


class Appends(Glynn):
    def on_sample(self, sample):
        CALLS.append(1)


class Extends(Glynn):
    def on_sample(self, sample):
        calls = CALLS
        calls += (1,)


@pytest.mark.parametrize("kind", [Counts, Appends, Extends])
def test_an_effect_outside_the_path_happens_at_every_call_and_not_once(kind):
    model, own = gsmp.Model(), kind()
    model.event("tick", gsmp.Uniform(1, 1.01), speed=model.parameter("speed", 1.0))
    model.measure("ticks", gsmp.count("tick"))
    own.conditions = None
    CALLS.clear()
    gsmp.estimate(model, gsmp.Terminating(2, horizon=4.5), method=own, seed=1)
    assert len(CALLS) + getattr(own, "calls", 0) == 2 * 5


def halved(x):
    for _ in range(3):
        if x < 0.25:
            return x
        x /= 2
    return math.sqrt(x)


class Busy(gsmp.Estimator):
    seen: float
    score: gsmp.Tangent

    def __init__(self, limit):
        self.limit = limit

    def on_sample(self, sample):
        self.seen += 1
        if self.seen > self.limit and not 0.5 < sample.value < 1:
            self.score = self.score * max(0.5, halved(sample.value)) - sample.score()

    def weight(self):
        return self.score


class BusyInPython(Busy):
    def on_begin(self):
        print(end="")


def test_branches_loops_options_and_helpers_compile_to_what_python_does():
    model, run = load("mm1"), gsmp.Terminating(40, horizon=6)
    fast = gsmp.estimate(model, run, method=Busy(2), seed=1, engine="compiled")
    slow = gsmp.estimate(model, run, method=BusyInPython(2), seed=1)
    assert slopes(fast) == pytest.approx(slopes(slow), rel=1e-9)
    assert slopes(fast) != slopes(gsmp.estimate(model, run, method=Busy(3), seed=1))
    slope = fast["sojourn"].gradient["theta"]
    assert slope.status == "unproven" and "conditions" in slope.reason


def test_a_source_file_that_has_changed_is_not_compiled(tmp_path):
    text = "import gsmp\nclass Own(gsmp.Estimator):\n def perturbation(self, s):\n  return s.derivative()\n"
    (file := tmp_path / "own.py").write_text(text)
    spec = importlib.util.spec_from_file_location("own", file)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    file.write_text(text.replace("s.derivative()", "s.derivative() * 2"))
    mine, theirs = (
        gsmp.estimate(load("mm1"), RUNS["cycles"], method=m, seed=1) for m in (module.Own(), "ipa")
    )
    assert slopes(mine) == pytest.approx(slopes(theirs)) and any(
        "has changed" in text for text in mine.warnings
    )


@pytest.mark.parametrize(("own", "regenerate"), [(Glynn, None), (InAList, "n == 0")])
def test_it_attaches_to_a_running_simulation(own, regenerate):
    sim = gsmp.Simulation(load("mm1"), seed=1, regenerate=regenerate)
    sim.env.run(until=20)
    mine, theirs = sim.attach(own()), sim.attach(Glynn() if regenerate else gsmp.LikelihoodRatio())
    sim.env.run(until=800)
    assert slopes(mine.result()) == pytest.approx(slopes(theirs.result()), rel=1e-7)


def test_it_travels_to_a_worker():
    model = load("mm1")
    (task,) = as_method(Busy(2)).plans(Study(model, RUNS["cycles"], 1), ["theta"], ["sojourn"])[0].passes
    assert pickle.loads(pickle.dumps(task)).program.machine.text == task.program.machine.text


class Idle(gsmp.Estimator):
    pass


class Scalar(gsmp.Estimator):
    def weight(self):
        return 0.0


class Hopeful(Glynn):
    conditions = "always"


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (Glynn, r"write Glynn\(\)"),
        (Idle(), "Idle has neither `weight` nor `perturbation`"),
        (Scalar(), "Scalar.weight must return a Tangent, got float"),
        (Hopeful(), "Hopeful.conditions must be"),
    ],
)
def test_mistakes_are_named(method, words):
    with pytest.raises(gsmp.GsmpError, match=words):
        gsmp.estimate(load("mm1"), RUNS["cycles"], method=method)
