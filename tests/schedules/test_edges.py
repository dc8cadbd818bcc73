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
