"""Work that ends exactly with a shift."""

import pytest

import gsmp

SHIFT = "[schedules]\nstaff = { at = [0, 8], values = [2, 0], period = 24 }\n"
STATION = """
[stations.desk]
population = 900
arrivals = "deterministic(1000)"
service = "deterministic({service})"
servers = "staff"
off_shift = "{rule}"
[measures]
done = "count(sojourn)"
"""
PROCESS = """
[resources]
desk = {{ count = "staff", off_shift = "{rule}" }}
[processes.job]
population = 900
do = "use(desk, {service})"
[measures]
done = "count(job.sojourn)"
"""


@pytest.mark.parametrize("text", [STATION, PROCESS], ids=["station", "process"])
@pytest.mark.parametrize(("rule", "service"), [("pause", 1), ("pause", 0.1), ("finish", 0.1)])
def test_a_shift_holds_a_whole_number_of_services(text, rule, service):
    model = gsmp.loads(SHIFT + text.format(rule=rule, service=service))
    result = gsmp.estimate(model, gsmp.Terminating(2, horizon=70), method="none", seed=1, engine="simpy")
    assert result["done"].value == 3 * 2 * round(8 / service)


def test_by_period_a_job_is_late_or_gives_up_where_it_came():
    """Jobs come at 3, 6, 9 and so on. That at 9 gives up at 21.5, and those after it are served at 24."""
    desk = {"arrivals": "deterministic(3)", "service": "deterministic(0.1)", "servers": "staff"}
    desk |= {"patience": "deterministic(12.5)", "wait_limit": 1}
    model = gsmp.queueing_network(
        {"desk": desk}, schedules={"staff": gsmp.Schedule([1, 0, 1], at=[0, 8, 24])}
    )
    run = gsmp.Terminating(2, horizon=30)
    found = gsmp.by_period(model, run, every=10, of=["late", "desk.abandonment"], seed=1, engine="simpy")
    assert [each.value for each in found["late"]] == pytest.approx([1 / 3, 1, 1 / 3])
    assert [each.value for each in found["desk.abandonment"]] == pytest.approx([1 / 3, 0, 0])
