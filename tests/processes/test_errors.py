"""Faults in a process are reported in the user's own terms."""

import re

import pytest

import gsmp
from gsmp.models.processes import assembly, regions, stores


def loaded(life, resources="a = 1\nb = 1\nc = 3\nm = { members = 2 }", more="", source="population = 2"):
    process = f'[processes.job]\n{source}\ndo = """\n{life}"""'
    return gsmp.loads(f"state.n = 0\n[resources]\n{resources}\n{process}\n{more}")


def fails(message, *arguments, **options):
    model = loaded(*arguments, **options)
    with pytest.raises(gsmp.SimulationError, match=re.escape(message)):
        gsmp.Simulation(model, seed=0).env.run(200)


@pytest.mark.parametrize(
    ("life", "message"),
    [
        ("delay(1)\nuse(aa, 1)", "process 'job', line 2: unknown resource 'aa'; did you mean 'a'?"),
        ("use(m, 1)", "line 1: 'm' has members; say which, as in m[0]"),
        ("use(m[2], 1)", "`m[2]` is out of range: the members are 0 to 1"),
        ("use(a[0], 1)", "'a' has no members"),
        ("use(c, 1, amount=4)", "line 1: the amount, 4, is more than the 3 that 'c' has"),
        ("use(c, 1, amount=0.5)", "the amount must be a whole number of at least 1, got 0.5"),
        ("use(a, 1, priorty=2)", "did you mean 'priority'?"),
        ("use(a)", "write use(resource, x"),
        ("with request(a, patience=1):\n    pass", "needs `if acquire(...):`"),
        ("request(a)", "cannot stand here; write with request("),
        ("n = 1 + acquire(a)", "`acquire(a)` cannot stand here"),
        ("with request(a):\n    release(a)", "line 2: the job releases `a`, which it has not acquired"),
        ("with batch(0):\n    pass", "a batch's size must be a whole number of at least 1"),
        ("dealy(1)", "did you mean 'delay'?"),
        ("yield delay(1)", "needs no `yield`"),
        ("start(other)", "unknown process 'other'"),
        ("wait_until(now > 3)", "to wait for a time t, write delay("),
        ("wait_until(chance(0.5))", "can hold no draw"),
        ("if n:\n    x = 1\n    delay(1)\ndelay(x)", "line 4: `x` may be read before it is set"),
        ("delay(1)\nnn = 1", "line 2: `nn` is set but never read; did you mean 'n'?"),
        ("return\ndelay(1)", "line 2: `delay(1)` can never be reached"),
        ("n = a", "'a' is a resource; busy(a) and queue(a) are numbers"),
        ("job.number = 0", "counts jobs"),
        ("i = 1", "cannot be set"),
        ("delay(1)\nn = n[0]", "process 'job', line 2: `n` is a number, not a list"),
        (
            "delay(1)\nuse(m[now], 1)",
            "process 'job', line 2: `now` is a real, but an index must be an integer",
        ),
        ("delay(1)\nuse(a, 1", "process 'job': cannot read line 2"),
    ],
)
def test_a_wrong_line_is_refused_on_reading(life, message):
    with pytest.raises(gsmp.ModelError, match=re.escape(message)):
        loaded(life)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"resources": "a = 0"}, "resource 'a': the count must be a whole number of at least 1"),
        ({"resources": "a = 1.5"}, "got 1.5"),
        ({"resources": "a = { cuont = 1 }"}, "did you mean 'count'?"),
        ({"resources": "a = { preemptive = 1 }"}, "preemptive must be true or false"),
        ({"resources": 'a = { off_shift = "pause" }'}, "this one is fixed"),
        ({"resources": "a = 1\nn = 1"}, "resource 'n': the model has a"),
        ({"resources": "a = 1\njob = 1"}, "'job' names both a process and a resource"),
        ({"source": ""}, "process 'job' has no jobs"),
        ({"source": "population = -1"}, "population must be from 0"),
        ({"source": 'arrivals = "3"'}, "process 'job': arrivals: `3` is not a law"),
    ],
)
def test_a_wrong_table_is_refused(options, message):
    with pytest.raises(gsmp.ModelError, match=re.escape(message)):
        loaded("use(a, 1)", **options)


@pytest.mark.parametrize(
    ("life", "message"),
    [
        (
            "if i == 0:\n    acquire(a)\ndelay(1)\nrelease(a)",
            "line 4: the job releases `a`, which it has not",
        ),
        ("acquire(c)\ndelay(1)", "line 2: the job ends while it holds 'c', acquired in line 1 (at time 1)"),
        ("use(c, 1, amount=3 + i)", "line 1: the amount, `3 + i`, is more than the 3 that 'c' has"),
        ("use(m[i - 1], 1)", "process 'job', line 1: `m[i - 1]` is out of range"),
        ("x = i\nuse(a, 1)\nn = 1 / (x - 1)", "process 'job', line 3: division by zero in `1 / (x - 1)`"),
        ("x = i - 1\nuse(a, x)", "process 'job', line 2: `deterministic(value=x)` gave the delay -1"),
    ],
)
def test_a_fault_in_a_run_names_its_line(life, message):
    fails(message, life)


def test_a_loop_with_no_delay_is_named(monkeypatch):
    monkeypatch.setattr(regions, "MOST_ROUNDS", 100)
    fails(
        "line 2: the loop went round 100 times with no delay", "delay(1)\nwhile True:\n    wait_until(n == 0)"
    )


def test_a_deadlock_is_found_while_other_jobs_go_on():
    fails(
        "deadlock: a job in process 'job', line 3 holds 'm[0]' and wants 'm[1]'; "
        "a job in process 'job', line 3 holds 'm[1]' and wants 'm[0]' (at time 1)",
        "with request(m[i]):\n    delay(1)\n    use(m[1 - i], 1)",
        more='[processes.other]\narrivals = "deterministic(0.3)"\ndo = "delay(0.1)"',
    )


def test_a_deadlock_over_amounts_is_found_when_the_last_free_job_leaves():
    life = "with request(c):\n    delay(1 + i)\n    if i < 2:\n        use(c, 1, amount=2)"
    fails("line 4 holds 'c' and wants 'c' (at time 3)", life, source="population = 3")


def test_a_circle_of_waits_that_a_running_job_will_break_is_no_deadlock():
    life = "with request(c):\n    delay(1 + i)\n    if i < 2:\n        use(c, 1)\nn += 1"
    simulation = gsmp.Simulation(loaded(life, source="population = 3"), seed=0)
    simulation.env.run(10)
    assert simulation.state["n"] == 3


def test_a_job_that_holds_what_its_child_wants_is_a_deadlock():
    life = "with request(a):\n    together(part)"
    fails(
        "a job in process 'job', line 2 holds 'a' "
        "and waits for one in process 'part', line 2, which wants 'a'",
        life,
        more='[processes.part]\ndo = "delay(1)\\nuse(a, 1)"',
    )


def test_a_batch_that_its_resource_cannot_hold_is_refused():
    with pytest.raises(
        gsmp.ModelError, match="line 2: the batch can never fill: each of its 4 jobs holds 'c'"
    ):
        loaded("with request(c):\n    with batch(4):\n        delay(1)")


def test_a_queue_that_grows_without_bound_is_named(monkeypatch):
    monkeypatch.setattr(stores, "MOST_WAITING", 50)
    monkeypatch.setattr(assembly, "MOST_CLOCKS", 8)
    source = 'arrivals = "deterministic(1)"'
    fails("line 1: the queue for 'a' has grown to 50 jobs", "use(a, 3)", source=source)
    fails("line 1: the number in this delay has grown to 8 jobs", "delay(100)", source=source)
