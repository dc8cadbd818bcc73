"""A call centre with seven agents: what moves the share of callers who wait over 20 seconds?

Times are minutes. The laws of arrivals and talk are fitted to calls.csv.
"""

from pathlib import Path

import gsmp

calls = Path(__file__).with_name("calls.csv")
agents = {
    "arrivals": "exponential(mean=gap)",
    "service": "lognormal(mean=talk, sd=talk_sd)",
    "patience": "exponential(mean=patience)",
    "servers": 7,
    "wait_limit": 20 / 60,
}
model = gsmp.queueing_network(
    {"agents": agents}, parameters={"gap": 1, "talk": 1, "talk_sd": 1, "patience": 3}
)
day = gsmp.Terminating(4000, horizon=480)

data = {
    "gap": gsmp.read_column(calls, "minutes since last call"),
    "talk": gsmp.read_column(calls, "minutes of talk"),
}
found = gsmp.input_uncertainty(model, day, data=data, of=["late", "abandonment"], method="lr", seed=1)

print(found)
for name in ("late", "abandonment"):
    for parameter, slope in found.result[name].gradient.items():
        print(f"d {name} / d {parameter} = {slope}")
print("More data helps most for:", found["late"].enlarge)
