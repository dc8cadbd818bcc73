"""A user's estimator, written in the many ways that Python allows, never differs from Python in silence."""

import math
import pickle
from dataclasses import dataclass, field

import numpy as np
import pytest
from support.functions import imported
from support.scale import bits, interrupt_at, load

import gsmp
from gsmp.engine.lowering import rewriting
from gsmp.estimators.execution.study import Study
from gsmp.estimators.methods.catalogue import as_method

SHORT = gsmp.Terminating(20, horizon=6)


class Scored(gsmp.Estimator):
    score: gsmp.Tangent
    factor = 1.0

    def on_sample(self, sample):
        self.score += self.factor * sample.score()

    def weight(self):
        return self.score


@dataclass(frozen=True)
class Frozen(Scored):
    factor: float = 2.0


@dataclass
class WithFields(Scored):
    factors: np.ndarray = field(default_factory=lambda: np.array([3, 2]))
    score: gsmp.Tangent = field(default_factory=gsmp.Tangent)
    seen: float = field(init=False)

    def on_sample(self, sample):
        self.seen += 1
        self.score += sample.score() * self.factors[1]


class WithProperty(Scored):
    seen: float

    def __init__(self):
        self.score = gsmp.Tangent()

    @property
    def factor(self):
        return 2 if self.seen > 0 else 7

    def on_sample(self, sample):
        self.seen += 1
        super().on_sample(sample)


def with_closure(factor):
    class Closed(Scored):
        def weight(self):
            return factor * self.score

    return Closed()


def patched():
    own = Scored()
    own.perturbation = lambda sample: sample.derivative()
    return own


class WithNumpy(Scored):
    def on_sample(self, sample):
        self.score += sample.score() * (1 + np.sign(sample.value))


class WithABase(Scored):
    def on_sample(self, sample):
        self.score += sample.score() * (2 + 0 * math.log(sample.value, 10))


def halvings(x):
    return 0 if x < 1 else 1 + halvings(x / 2)


class Recursive(Scored):
    def on_sample(self, sample):
        self.score += sample.score() * (2 + 0 * halvings(sample.value))


def slopes(result):
    return np.array([slope.value for measure in result.values() for slope in measure.gradient.values()])


def estimate(own, run=SHORT, **options):
    return gsmp.estimate(load("mm1"), run, method=own, of="number", seed=1, **options)


@pytest.mark.parametrize(
    ("own", "compiles"),
    [
        *((own, True) for own in (Frozen(), WithFields(), WithProperty(), with_closure(2))),
        *((own, False) for own in (WithNumpy(), WithABase(), Recursive())),
    ],
    ids=lambda given: getattr(given, "name", ""),
)
def test_each_way_to_double_the_score_doubles_the_gradient(own, compiles, tmp_path):
    result = estimate(own, checkpoint=tmp_path / "run")
    assert slopes(result) == pytest.approx(2 * slopes(estimate(Scored())), rel=1e-9)
    assert any("cannot be compiled" in text for text in result.warnings) != compiles


def test_a_hook_on_the_instance_counts():
    class Both(Scored):
        def perturbation(self, sample):
            return sample.derivative()

    assert slopes(estimate(patched())) == pytest.approx(slopes(estimate(Both())), rel=1e-9)


class Hybrid(Scored):
    """A mean of two unbiased estimators."""

    conditions, factor = "lr", 0.25

    def perturbation(self, sample):
        return 0.75 * sample.derivative()


@pytest.mark.parametrize("run", [gsmp.Regenerative("n == 0", cycles=10**6), gsmp.SteadyState(2e6, warmup=50)])
def test_a_hybrid_finds_the_exact_slope(run):
    slope = estimate(Hybrid(), run, wrt="theta", engine="compiled", workers=2)["number"].gradient["theta"]
    assert abs(slope.value - 1 / (1 - 0.5) ** 2) < 4 * slope.stderr < 0.2


def test_a_hybrid_is_not_valid_over_cycles_that_a_clock_outlasts():
    runs = [gsmp.Regenerative(f"n == {n}", cycles=50) for n in (0, 1)]
    statuses = [estimate(Hybrid(), run)["number"].gradient["theta"].status for run in runs]
    assert statuses == ["valid", "unproven"]


@pytest.mark.parametrize("own", [Frozen(), WithNumpy(), Hybrid()], ids=lambda own: own.name)
def test_many_parameters_get_what_a_few_do(own):
    model = gsmp.Model()
    n = model.state("n", 0)
    means = model.table("means", [model.parameter(f"p{k}", 1 + k / 10) for k in range(70)])
    model.event("step", gsmp.Exponential(mean=means[n]), when=n < 70, do=n.add(1))
    model.measure("area", gsmp.integral(n))
    every, few = (
        gsmp.estimate(model, gsmp.Terminating(4), method=own, wrt=wrt, seed=1)
        for wrt in (None, ["p1", "p69"])
    )
    assert slopes(every)[[1, 69]] == pytest.approx(slopes(few), rel=1e-9) and all(slopes(few))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("min(1, 1 / int(x - x))", "division by zero"),
        ("max(1, math.sqrt(-x))", "out of its range"),
        ("int(x + 2) * 2**62 * 4", "64 bits"),
    ],
)
def test_machine_code_does_not_go_on_where_it_would_differ_from_python(value, words, tmp_path):
    text = "import gsmp, math\nclass Own(gsmp.Estimator):\n def perturbation(self, sample):\n"
    text += f"  x = sample.value\n  return sample.derivative() * ({value})"
    with pytest.raises(gsmp.SimulationError, match=f"perturbation, line 5: .*{words}"):
        estimate(imported(text, tmp_path / "own.py").Own(), engine="compiled")


class Late(Scored):
    """Its options act too rarely to show in a little of the run."""

    limit = 30

    def __init__(self, factors):
        self.factors = factors

    def on_sample(self, sample):
        self.score += sample.score() * (self.factors[0] if sample.value > self.limit else 1)


def test_a_checkpoint_knows_every_option(tmp_path, monkeypatch):
    file = tmp_path / "run"
    assert estimate(Late([1.0]), checkpoint=file, progress=interrupt_at(5)).partial
    assert bits(estimate(Late([1.0]), checkpoint=file)) == bits(estimate(Late([1.0])))
    with pytest.raises(gsmp.ModelError, match="another method"):
        estimate(Late([2.0]), checkpoint=file)
    monkeypatch.setattr(Late, "limit", 40)
    with pytest.raises(gsmp.ModelError, match="another method"):
        estimate(Late([1.0]), checkpoint=file)


class InPython(gsmp.Estimator):
    def on_begin(self):
        self.total = gsmp.Tangent()

    def on_sample(self, sample):
        self.total += sample.score()

    def weight(self):
        return self.total


@pytest.mark.parametrize(("own", "is_kept"), [(Scored(), True), (InPython(), False)])
def test_one_long_path_resumes_to_the_same_bits_or_says_that_it_does_not(own, is_kept, tmp_path):
    run, file = gsmp.SteadyState(300, warmup=10), tmp_path / "run"
    assert estimate(own, run, checkpoint=file, progress=interrupt_at(200)).partial
    resumed = estimate(own, run, checkpoint=file)
    assert (bits(resumed) == bits(estimate(own, run))) == is_kept
    assert any("bits differ" in text for text in resumed.warnings) != is_kept


def test_a_worker_needs_no_file_of_the_estimator(monkeypatch):
    (task,) = as_method(Frozen()).plans(Study(load("mm1"), SHORT, 1), ["theta"], ["number"])[0].passes
    sent = pickle.dumps(task)
    rewriting.SOURCES.clear()
    rewriting._rewritten_code.cache_clear()
    monkeypatch.setattr(rewriting.inspect, "getsource", pytest.fail)
    assert pickle.loads(sent).program.machine.text == task.program.machine.text


class Misspelt(Scored):
    def on_cancelled(self, sample, age):
        self.score -= sample.score()


@dataclass(slots=True)
class Slotted(Scored):
    factor: float = 2.0


@pytest.mark.parametrize(
    ("own", "words"),
    [(Misspelt(), "on_cancelled would never be called.*on_cancel"), (Slotted(), "has slots")],
)
def test_what_would_be_ignored_is_refused(own, words):
    with pytest.raises(gsmp.MethodError, match=words):
        estimate(own)
