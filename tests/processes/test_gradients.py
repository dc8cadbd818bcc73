"""Gradients of process models, and the conditions under which IPA is called valid."""

import pytest

import gsmp
from gsmp.checks.validity import Validity
from gsmp.structure import Structure

WORK = "exponential(mean=work)"


def loaded(life, measure="mean(job.sojourn)", more="", source='arrivals = "exponential(rate=1)"'):
    return gsmp.loads(f'''
        parameters = {{ work = 0.5, patience = 2.0 }}
        state.n = 0
        resources = {{ a = 1, b = 1, two = 2, p = {{ preemptive = true }} }}
        measures.x = "{measure}"
        [processes.job]
        {source}
        do = """\n{life}"""
        {more}''')


def child(name, life):
    return f'[processes.{name}]\ndo = """\n{life}"""\n'


def ipa(model):
    return Validity(Structure(model)).verdict("ipa", "work", "x")


def test_ipa_gives_the_slope_of_a_fork_join_in_cycles_that_it_finds():
    # Nelson and Tantawi (1988): (12 - load) / 8 times the sojourn of one M/M/1 queue.
    model = loaded("together(x, y)", more=child("x", f"use(a, {WORK})") + child("y", f"use(b, {WORK})"))
    result = gsmp.estimate(model, gsmp.SteadyState(400_000), method="ipa", wrt="work", seed=1)
    slope = result["x"].gradient["work"]
    assert "job.number == 0" in result.run["regenerate"]["when"]
    assert result["x"].value == pytest.approx(1.4375, abs=4 * result["x"].stderr)
    assert slope.status == "valid"
    assert slope.value == pytest.approx(5.625, abs=4 * slope.stderr)
    assert 4 * slope.stderr < 0.05 * 5.625


@pytest.mark.parametrize(
    ("life", "more"),
    [
        (f"use(a, {WORK})\nuse(two, 1)\nuse(b, {WORK})", ""),
        (f"x = {WORK}\nuse(a, x)\ndelay(3)\nuse(b, x / 2)", ""),
        (f"while chance(0.3):\n    use(two, {WORK})\n    use(a, {WORK})", ""),
        (f"n += 1\nwith batch(3):\n    use(a, {WORK})\nn -= 1", ""),
        (f"acquire(a)\ndelay({WORK})\nacquire(b)\nrelease(a)\ndelay({WORK})\nrelease(b)", ""),
        ("together(x, y)", child("x", f"use(a, {WORK})\nuse(two, {WORK})") + child("y", f"delay({WORK})")),
    ],
)
def test_ipa_is_valid_where_jobs_keep_their_order_or_are_alike(life, more):
    assert ipa(loaded(life, more=more)).status == "valid"


@pytest.mark.parametrize(
    ("life", "more", "reason"),
    [
        (
            f"x = {WORK}\nuse(two, x)\nuse(a, x)",
            "",
            "overtake each other on the way to process 'job', line 3",
        ),
        (f"x = {WORK}\nif chance(0.5):\n    delay(1)\nuse(a, x)", "", "overtake each other on the way to"),
        ("together(x)", child("x", f"use(two, {WORK})\nuse(a, {WORK})"), "on the way to process 'x', line 2"),
        (
            f"x = {WORK}\nwith request(two, amount=1 + chance(0.5)):\n    delay(1)\nuse(a, x)",
            "",
            "overtake each other on the way to process 'job', line 4",
        ),
        (f"use(a, {WORK})\nuse(a, 0.1)", "", "compete for 'a'"),
        (f"use(a, {WORK}, priority=chance(0.5))", "", "overtake each other at 'a'"),
        (f"use(p, {WORK})", "", "overtake each other at 'p'"),
        (f"if acquire(a, patience=0):\n    delay({WORK})\n    release(a)", "", "may give up"),
        (f"if queue(a) < 3:\n    use(a, {WORK})", "", "process 'job', line 1 uses `queue(a)`"),
        (f"n += 1\nuse(a, {WORK} * n)\nn -= 1", "", "uses `n`"),
        (f"use(a, {WORK})\nn = 1", "", "uses `n`"),
        (f"delay({WORK})\nwait_until(n == 0)", "", "which job goes on in process 'job', line 2"),
        (f"use(a, {WORK})", '[events.e]\nclock = "exponential(rate=1)"\ndo = "n = 0"', "event 'e'"),
        (
            f"t = now\nuse(a, {WORK})\nif now - t > 1:\n    delay(1)",
            "",
            "`now - t > 1` in process 'job', line 3",
        ),
    ],
)
def test_ipa_is_unproven_elsewhere_and_says_why(life, more, reason):
    verdict = ipa(loaded(life, more=more))
    assert verdict.status == "unproven"
    assert reason in verdict.reason


def test_a_percentile_of_sojourns_jumps_if_jobs_can_change_places():
    def verdict(first):
        return ipa(loaded(f"use({first}, {WORK})\nuse(b, {WORK})", "percentile(job.sojourn, 90)"))

    assert "jumps when two events change places" in verdict("two").reason
    assert "jumps when two events change places" not in verdict("a").reason


@pytest.mark.parametrize("measure", ["rate(job.request_two)", "rate(job.delay[0])"])
def test_counts_of_jobs_that_waited_or_took_one_clock_jump(measure):
    model = loaded(f"with request(two):\n    n += 1\n    delay({WORK})", measure)
    assert "jumps when two events change places" in ipa(model).reason


@pytest.mark.parametrize(("again", "status"), [("start(x)", "unproven"), ("pass", "valid")])
def test_sources_that_one_job_starts_drift_apart(again, status):
    life = f"while True:\n    delay({WORK})\n    start(x)"
    more = child("x", f"delay({WORK})\n{again}")
    assert ipa(loaded(life, "time_average(x.number)", more, "population = 1")).status == status


@pytest.mark.parametrize("gaps", ["exponential(rate=1)", "deterministic(2)"])
@pytest.mark.parametrize(("other", "status"), [(0.5, "unproven"), (0.6, "valid")])
def test_a_join_of_equal_fixed_delays_is_a_corner(gaps, other, status):
    more = child("x", "delay(work)") + child("y", f"delay({other})")
    assert ipa(loaded("together(x, y)", more=more, source=f'arrivals = "{gaps}"')).status == status


def test_a_tie_beyond_the_search_leaves_ipa_unproven():
    life = "delay(1)\nuse(a, 0.5)\nuse(b, work)"
    model = loaded(life, "time_average(job.number)", source="population = 40")
    checks = Validity(Structure(model, gsmp.Terminating(10, horizon=30)))
    assert "the search did not reach" in checks.verdict("ipa", "work", "x").reason


def test_a_stop_that_can_part_two_jobs_leaves_ipa_unproven():
    model = loaded(f"use(two, {WORK})\nn += 1")
    checks = Validity(Structure(model, gsmp.Terminating(10, stop="n == 5")))
    assert checks.verdict("ipa", "work", "x").status == "unproven"


def test_the_likelihood_ratio_reaches_patience():
    # With patience as fast as service, the number present is that of an M/M/inf queue: Poisson(work).
    life = (
        "if acquire(a, patience=exponential(mean=work)):\n    delay(exponential(mean=work))\n    release(a)"
    )
    model = loaded(life, "time_average(job.number)")
    result = gsmp.estimate(model, gsmp.Regenerative("empty", cycles=200_000), method="lr", wrt="work", seed=1)
    slope = result["x"].gradient["work"]
    assert slope.status == "valid"
    assert slope.value == pytest.approx(1.0, abs=4 * slope.stderr)
    assert 4 * slope.stderr < 0.05
    places = [
        each.place
        for each in gsmp.explain(model, gsmp.Terminating(2, horizon=1), wrt="work").appearances["work"]
    ]
    assert places == [f"`{WORK}` in process 'job', line {line}" for line in (2, 1)]
