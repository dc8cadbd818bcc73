"""The result of stations or resources as a manager asks for it: where is the queue, and what would help?"""

from __future__ import annotations

import math

from gsmp.estimators.results.display import MOST_ROWS, Table, percent, series_of
from gsmp.estimators.results.estimates import estimate_text, half_width
from gsmp.estimators.results.findings import (
    Findings,
    differentiated,
    elasticity,
    is_clear,
    labelled,
    ranked_parameters,
)

# A place's measures, the most telling first.
KINDS = (
    *("utilization", "wait", "late", "abandonment", "loss", "blocked", "down"),
    *("queue", "number", "sojourn", "throughput"),
)
# The measures that a manager wants to change, and which way.
_GOALS = {"wait": -1, "sojourn": -1, "late": -1, "abandonment": -1, "loss": -1, "throughput": 1, "queue": -1}


def kinds_of(result: Findings) -> list[str]:
    return [kind for kind in KINDS if any(f"{place}.{kind}" in result for place in result.subject.places)]


def load(result: Findings, place: str) -> float:
    """The share of its time in which a place cannot take more work; 0 if it always can."""
    if place in result.subject.unlimited:
        return 0.0
    shares = (result[name].value for name in (f"{place}.utilization", f"{place}.down") if name in result)
    return sum(filter(math.isfinite, shares))


def place_table(result: Findings, kinds: list[str], most: int | None = None) -> Table:
    """A row for each place. Of many, the `most` busiest, and what matters comes first."""
    places, kind = result.subject.places, result.subject.kind
    is_long = len(places) > (most or MOST_ROWS - 1)
    shown = sorted(places, key=lambda place: -load(result, place))[:most] if is_long else places
    rows = [(place, *_cells(result, f"{place}.", kinds)) for place in shown]
    if len(places) > 1 and kind == "station" and any(overall := _cells(result, "", kinds)):
        rows.insert(0 if is_long else len(rows), ("overall", *overall))
    title = f"The {len(shown)} busiest of {len(places):,} {kind}s" * (len(shown) < len(places))
    return Table((kind, *kinds), rows, title)


def class_table(result: Findings) -> Table:
    """A row for each class of jobs at each place."""
    known, places = told(result), result.subject.places
    owners = dict.fromkeys(name.rpartition(".")[0] for name in result if name in known)
    groups = [owner for owner in owners if owner and owner not in places]
    kinds = [kind for kind in KINDS if any(f"{group}.{kind}" in result for group in groups)]
    return Table(("class", *kinds), [(group, *_cells(result, f"{group}.", kinds)) for group in groups])


def _cells(result: Findings, prefix: str, kinds: list[str]) -> list[str]:
    # With no limit on servers, the utilization is a count and not a share.
    counts = {f"{place}.utilization" for place in result.subject.unlimited}
    names = (prefix + kind for kind in kinds)
    return [
        estimate_text(result[name]) + " busy" * (name in counts) if name in result else "" for name in names
    ]


def told(result: Findings) -> set[str]:
    """The measures of the places, and those over all of them."""
    prefixes = tuple(f"{place}." for place in result.subject.places)
    overall = KINDS if result.subject.kind == "station" else ()
    return {name for name in result if name.startswith(prefixes) and name.rpartition(".")[2] in KINDS} | {
        *overall
    }


def bottlenecks(result: Findings) -> list[str]:
    """The busiest place, and those that the run cannot tell from it."""
    ranked = sorted(result.subject.places, key=lambda place: -load(result, place))
    errors = {place: half_width(result[f"{place}.utilization"]) for place in ranked}
    return [
        place
        for place in ranked
        if load(result, place) > 0
        and not load(result, ranked[0]) - load(result, place) > math.hypot(errors[place], errors[ranked[0]])
    ]


def diagnosis(result: Findings) -> list[str]:
    """The bottleneck, and the change that would help most, in sentences."""
    sentences = []
    if len(result.subject.places) > 1 and (busiest := bottlenecks(result)):
        how = "busy or broken down" if any(f"{place}.down" in result for place in busiest) else "busy"
        shares = " to ".join(dict.fromkeys(percent(load(result, busiest[k])) for k in (-1, 0)))
        names = [*busiest[:3], f"one of {len(busiest) - 3} more"] if len(busiest) > 4 else busiest
        sentences.append(f"The bottleneck is {series_of(names, 'or')}, {how} {shares} of the time.")
    return sentences + [advice for goal in by_interest(result)[:1] if (advice := _advice(result, goal))]


def by_interest(result: Findings) -> list[str]:
    """The measures that have gradients: the user's own, then the usual goals, overall and where largest."""
    known, goals = told(result), list(_GOALS)

    def rank(name: str) -> tuple[bool, bool, bool, bool, int, float]:
        (place, _, kind), size = name.rpartition("."), abs(result[name].value)
        is_goal, is_part = kind in goals, bool(place) and name in known
        order = goals.index(kind) if is_goal else 0
        return not size > 0, name in known, not is_goal, is_part, order, -size if is_part and size > 0 else 0

    return sorted(differentiated(result), key=rank)


def _advice(result: Findings, goal: str) -> str:
    ranked = ranked_parameters(result, goal)
    for name in ranked:
        effect, status = elasticity(result, goal, name), result[goal].gradient[name].status
        if effect and is_clear(effect):
            wanted = _GOALS.get(goal.rpartition(".")[2], 0)
            is_less = wanted * effect.value < 0
            lead = "What would help most" if wanted else "What matters most"
            if name != ranked[0]:
                lead += ", of what this run can tell"
            elif len(ranked) < len(result.parameters):
                lead += ", of the parameters chosen"
            change = f"1% {'less' if is_less else 'more'} {labelled(name, result.labels)}"
            outcome = f"{'lowers' if (effect.value < 0) != is_less else 'raises'} {goal}"
            return f"{lead}: {change} {outcome} by about {abs(effect.value):.2g}%" + (
                "." if status == "valid" else f" ({status})."
            )
    return f"This run cannot tell which parameter matters most to {goal}."
