"""Small models that record values job by job."""

import gsmp
from gsmp import if_, now, record


def queue(service=None, theta=0.5, arrivals=None, **measures):
    """One server with a mean service of `theta`. It records each job's `wait` and `stay`."""
    model = gsmp.Model()
    mean, came, first = model.parameter("theta", theta), model.state("came", []), model.local("first")
    begin = if_(came.length() > 0, record("wait", now - came[0], at=came[0]))
    model.event(
        "arrive",
        arrivals or gsmp.Exponential(rate=1),
        do=[if_(came.length() == 0, record("wait", 0.0)), came.append(now)],
    )
    model.event(
        "depart",
        service(mean) if service else gsmp.Exponential(mean=mean),
        when=came.length() > 0,
        do=[first.set(came.pop(0)), record("stay", now - first, at=first), begin],
    )
    for name, measure in measures.items():
        model.measure(name, measure(came) if callable(measure) else measure)
    return model


def stream(value, limit=None, **measures):
    """Records `value(theta)` as `x` at the times of a Poisson process, up to `limit` times."""
    model = gsmp.Model()
    theta = model.parameter("theta", 2.0)
    if limit is None:
        model.event("tick", gsmp.Exponential(rate=1), do=record("x", value(theta)))
    else:
        done = model.state("done")
        model.event(
            "tick", gsmp.Exponential(rate=1), when=done < limit, do=[done.add(1), record("x", value(theta))]
        )
    for name, measure in measures.items():
        model.measure(name, measure)
    return model


def recorded(trace, name, since=0.0):
    """The values in a trace, by replication."""
    found = {}
    for step in trace.transitions:
        if step.time >= since:
            found.setdefault(step.replication, []).extend(x for key, x in step.records if key == name)
    return [values for values in found.values() if values]
