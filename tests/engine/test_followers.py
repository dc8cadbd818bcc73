"""Details and users' estimators follow a path that triggers and Python functions steer."""

import pytest

import gsmp


class Pathwise(gsmp.Estimator):
    def perturbation(self, sample):
        return sample.derivative()


class InPython(gsmp.Estimator):
    def perturbation(self, sample):
        return [sample.derivative()][0]


@pytest.mark.parametrize("attached_at", [0, 7.5])
def test_a_queue_that_simpy_feeds_and_python_serves(attached_at):
    model, calls = gsmp.Model(), []
    n = model.state("n", 0)
    means = [model.parameter(f"p{k}", 0.01) for k in range(66)]  # more than one pass takes

    def serve(state):
        calls.append(state.now)
        state.n -= 1

    model.event("arrive", do=n.add(1))
    model.event("depart", gsmp.Exponential(mean=means[0] + 70 * means[65]), when=n > 0, do=serve)
    model.measure("number", gsmp.time_average(n))
    sim = gsmp.Simulation(model, seed=1)

    def feed():
        while True:
            yield sim.env.timeout(1)
            sim.trigger("arrive")

    sim.env.process(feed())
    if attached_at:
        sim.env.run(until=attached_at)
    trace = sim.attach(gsmp.Trace(detailed=True))
    online = [sim.attach(method) for method in (gsmp.IPA(), Pathwise(), InPython())]
    sim.env.run(until=60)

    began, checked = None, 0  # when the server last ceased to be idle
    for t in trace.transitions:
        if t.event == "arrive" and t.started:
            began = t.time
        if began:  # a departure moves with all the service since then
            slope = (t.time - began) / 0.71 if t.event == "depart" else 0
            assert (t.time_derivative["p0"], t.time_derivative["p65"]) == pytest.approx((slope, 70 * slope))
            checked += 1
        for clock in t.started:
            assert t.score["p65"] == pytest.approx(70 * (clock.sample / 0.71 - 1) / 0.71)
    assert checked > 50 and len(calls) == len(set(calls)) == 59 - sim.state["n"]
    ours, *theirs = ([g.value for g in each.result()["number"].gradient.values()] for each in online)
    assert theirs == [pytest.approx(ours)] * 2 and ours[65] > 0
