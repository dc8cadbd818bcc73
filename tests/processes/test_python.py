"""Processes as decorated functions, and what traces and logs show of them."""

import math
import random
import re

import pytest
from support.processes import in_order, interpreted

import gsmp
from gsmp.processes import (
    Resource,
    acquire,
    add_processes,
    batch,
    delay,
    process,
    queue,
    release,
    request,
    start,
    together,
    use,
    wait_until,
)


def test_a_function_means_what_the_same_text_does_in_a_file():
    model = gsmp.Model()
    work, stock, sizes = model.parameter("work", 0.7), model.state("stock", 2), [1.1, 0.3, 1.9]
    desk, bench = Resource("desk", 2), Resource("bench", members=3)
    laws = {"quick": gsmp.Deterministic(0.23), "all": [gsmp.Deterministic(0.4), gsmp.Deterministic(work)]}

    @process
    def part():
        with batch(2):
            use(desk, laws["quick"], priority=1)
        stock.add(1)

    @process(population=3)
    def worker(k):
        """A docstring is no statement."""
        for i in range(9):
            size: float = sizes[k] + math.sqrt(i)
            wait_until((stock > 0) & ~(queue(desk) > 4))
            stock.set(stock - 1)
            with request(bench[(k + i) % 3]):
                delay(gsmp.maximum(size, work))
            if acquire(desk, patience=0.1):
                delay(laws["all"][i % 2])
                release(desk)
                gsmp.record("made", value=gsmp.now)
            start(part)
            together(part)

    add_processes(model, worker)
    twin = gsmp.loads('''
        parameters.work = 0.7
        state.stock = 2
        resources = { desk = 2, bench = { members = 3 } }
        [processes.worker]
        population = 3
        do = """
        for j in range(9):
            size = [1.1, 0.3, 1.9][i] + sqrt(j)
            wait_until(stock > 0 and not queue(desk) > 4)
            stock -= 1
            use(bench[(i + j) % 3], max(size, work))
            if acquire(desk, patience=0.1):
                delay([0.4, work][j % 2])
                release(desk)
                record('made', now)
            start(part)
            together(part)
        """
        [processes.part]
        do = """
        with batch(2):
            use(desk, 0.23, priority=1)
        stock += 1
        """''')
    for each in (model, twin):  # so that there is always an event to come
        each.closed = ""
        each.event("tick", gsmp.Deterministic(50))
    found = in_order(interpreted(model))
    assert len(found) > 100
    assert found == in_order(interpreted(twin))


TALLY, SEEN, DESK = 0, [], Resource("desk")


def draws_in_python():
    delay(random.random())


def counts_in_python():
    global TALLY
    TALLY += 1


def lists_in_python():
    SEEN.append(1)


def misspells():
    use(DESK, undefined)  # noqa: F821


def yields():
    yield delay(1)


@pytest.mark.parametrize(
    ("function", "line", "message"),
    [
        (draws_in_python, 1, "`random.random` cannot be called in a process"),
        (counts_in_python, 2, "`TALLY` is no state of the model"),
        (lists_in_python, 1, "`SEEN` is no state of the model"),
        (misspells, 1, "the name 'undefined' is not defined"),
        (yields, 1, "`yield delay(1)`: a process needs no `yield`"),
    ],
)
def test_what_only_python_could_do_is_refused_at_its_line_in_the_file(function, line, message):
    model, place = gsmp.Model(), f"'{function.__name__}', line {function.__code__.co_firstlineno + line}: "
    with pytest.raises(gsmp.ModelError, match=re.escape(place + message)):
        add_processes(model, process(population=1)(function))
    assert not model.initial


def test_a_statement_outside_a_process_and_an_event_after_the_processes_are_refused():
    with pytest.raises(gsmp.ModelError, match="only in the body of a function"):
        delay(1)
    with pytest.raises(gsmp.ModelError, match="declare events and schedules before them"):
        impatient().event("late", gsmp.Deterministic(1))


def impatient():
    @process(arrivals=gsmp.Deterministic(1))
    def caller():
        if acquire(DESK, patience=1.5):
            delay(2.75)
            release(DESK)

    add_processes(model := gsmp.Model(), caller)
    return model


def test_a_trace_shows_only_what_the_user_named():
    simulation, trace = gsmp.Simulation(impatient(), seed=0), gsmp.Trace()
    simulation.attach(trace)
    simulation.env.run(3.9)
    events = [each.event for each in trace.transitions]
    assert events == [*["caller.arrival"] * 3, "caller.give_up_desk", "caller.delay"]
    assert trace.transitions[2].state == {"busy(desk)": 1, "queue(desk)": 2, "caller.number": 3}


def test_a_delay_may_follow_a_changing_rate():
    def end(values):
        model = gsmp.Model()
        rate = model.schedule("rate", values, at=[0, 50])

        @process(population=1)
        def job():
            delay(gsmp.PoissonProcess(rate))

        add_processes(model, job)
        simulation, trace = gsmp.Simulation(model, seed=0), gsmp.Trace()
        simulation.attach(trace)
        simulation.env.run(100)
        return next(each.time for each in trace.transitions if each.event == "job.delay")

    assert end([0, 2]) == pytest.approx(50 + end([1, 1]) / 2)


def test_the_log_has_each_jobs_life_and_requests():
    log = gsmp.job_log(impatient(), gsmp.Terminating(2, horizon=3.9), seed=0).fillna(-1)
    assert log[["job", "place", "came", "began", "ended", "outcome"]].values.tolist() == [
        [1, "caller", 1, 1, 3.75, "ended"],
        [1, "desk", 1, 1, 3.75, "served"],
        [2, "caller", 2, 2, 3.5, "ended"],
        [2, "desk", 2, -1, 3.5, "abandoned"],
        [3, "caller", 3, 3, -1, "in service"],
        [3, "desk", 3, 3.75, -1, "in service"],
    ]


def test_arithmetic_on_bits_is_refused():
    @process(population=4)
    def job(i):
        delay(i & 1)

    with pytest.raises(gsmp.ModelError, match=r"`i & 1`: & and \| join conditions"):
        add_processes(gsmp.Model(), job)
