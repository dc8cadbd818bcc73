"""A network's measures."""

from __future__ import annotations

import math

from gsmp.expressions import Expr, Value, fold
from gsmp.functions import count, integral, maximum, mean, minimum, rate, time_average
from gsmp.models.queueing.needs import record_names
from gsmp.models.queueing.places import Places


class Measures:
    """In `named` and `all`, times come from Little's law, for which jobs need carry no time stamps.

    `of_records` has the same times as means of each job's own.
    """

    def __init__(self, places: Places) -> None:
        self.net = places
        self.overall = self._overall()
        self.named = list(self.overall.items())
        for s, station in enumerate(places.stations):
            self.named += [(f"{station.name}.{name}", value) for name, value in self._of_station(s).items()]
        self.all = dict(self.named)
        self.of_records = {name: mean(*source) for name, source in record_names(places.network).items()}

    def _overall(self) -> dict[str, Expr]:
        net = self.net
        # In a closed network a job's round ends at the first station.
        is_open = bool(net.network.sources)
        ended = count("gone") if is_open else count("left", 0)
        preempting = [s for s, station in enumerate(net.stations) if station.discipline == "preemptive"]
        paused = [integral(net.seated[s]) - integral(self._begun(s)) for s in preempting]
        found = {
            "number": time_average(net.jobs),
            "throughput": rate("done") if is_open else rate("served", 0),
            "sojourn": integral(net.jobs) / ended,
            "wait": fold("+", [integral(net.queued), *paused]) / ended,
        }
        if finite := [s for s, station in enumerate(net.stations) if station.servers < math.inf]:
            on_duty = [self._mean_servers(s) for s in finite]
            servers = fold("+", on_duty) if net.has_shifts else sum(net.stations[s].servers for s in finite)
            is_plain = len(finite) == len(net.stations) and not (net.has_speeds or net.has_blocking)
            working = [time_average(self._working(s)) for s in finite]
            found["utilization"] = (
                time_average(net.jobs) - time_average(net.queued) if is_plain else fold("+", working)
            ) / servers
        shares = {
            "loss": ("lost", net.any(lambda station: station.loses)),
            "abandonment": ("abandoned", net.has_patience),
            "balked": ("balked", net.has_balking),
            "displacement": ("displaced", net.has_displacement),
        }
        arrived = count("arrived" if net.has_batches else "arrive")
        found |= {
            name: count(how) / arrived for name, (how, happens) in shares.items() if happens and is_open
        }
        if net.has_limits:
            found["late"] = mean("late")
        return found

    def _of_station(self, s: int) -> dict[str, Expr]:
        net, station = self.net, self.net.stations[s]
        left, servers = count("left", s), self._mean_servers(s)
        found = {
            **_by_little(net.present[s], self._begun(s), left),
            "utilization": time_average(self._working(s)) / servers,
            "throughput": rate("served", s),
        }
        ways = {"joined": True, "lost": station.loses, "balked": station.balks}
        arrived = fold("+", [count(way, s) for way, happens in ways.items() if happens])
        if station.loses:
            found["loss"] = count("lost", s) / (count("lost", s) + left if net.needs.as_released else arrived)
        if net.network.can_be_blocked(s):
            found["blocked"] = time_average(net.stalled[s]) / servers
        if station.failure:
            found["down"] = 1 - time_average(net.up[s])
        if any(station.patience):
            found["abandonment"] = count("abandoned", s) / (left if net.needs.as_released else arrived)
        if station.balks:
            found["balked"] = count("balked", s) / arrived
        if station.displaces:
            found["displacement"] = count("displaced", s) / arrived
        if station.wait_limit is not None:
            found["late"] = mean("late", s)
        for k, name in enumerate(net.network.classes if net.has_classes else ()):
            if (s, k) in net.network.visited:
                row = s * net.class_count + k
                own = _by_little(net.class_present[row], self._begun(s, k), count("class_left", row))
                own["throughput"] = rate("class_served" if net.counts_class_services else "class_left", row)
                found |= {f"{name}.{key}": value for key, value in own.items()}
        return found

    def _mean_servers(self, s: int) -> Value:
        """Those on duty; 1 for infinitely many, whose utilization is their number."""
        station = self.net.stations[s]
        if station.shifts is not None:
            return time_average(self.net.on_duty[s])
        return 1 if station.servers == math.inf else station.servers

    def _servers(self, s: int) -> Expr | int:
        station = self.net.stations[s]
        return int(station.servers) if station.shifts is None else self.net.on_duty[s]

    def _begun(self, s: int, kind: int | None = None) -> Expr:
        """How many jobs at a station, or of one class there, neither queue nor are pre-empted."""
        net, station = self.net, self.net.stations[s]
        seated = net.seated[s] if kind is None else net.class_seated[s * net.class_count + kind]
        if station.discipline != "preemptive" or station.shares:
            return seated
        ahead = [net.class_seated[s * net.class_count + k] for k in range(kind or 0)]
        return minimum(seated, maximum(0, self._servers(s) - fold("+", ahead or [0])))

    def _working(self, s: int) -> Expr:
        """How many servers of a station are at work."""
        net, station = self.net, self.net.stations[s]
        working = minimum(net.seated[s], net.on_duty[s]) if station.pauses else self._begun(s)
        if net.has_blocking:
            working = maximum(0, working - net.stalled[s]) if station.pauses else working - net.stalled[s]
        if station.discipline == "ps" and station.servers < math.inf:
            working = minimum(working, self._servers(s))
        return working * net.up[s] if station.failure else working


def _by_little(present: Expr, seated: Expr, left: Expr) -> dict[str, Expr]:
    return {
        "number": time_average(present),
        "wait": (integral(present) - integral(seated)) / left,
        "sojourn": integral(present) / left,
    }
