"""Two events fired at one instant in both orders, and all that can differ afterwards.

The orders need agree only in distribution: a clock that is new in both may have come from different
random numbers, so long as its law is the same.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from gsmp.checks.domains import Domain, ListValue, State, Term, Uninterpretable
from gsmp.checks.interpreter import Interpreter, Tally
from gsmp.checks.sites import END, Node
from gsmp.expressions import law_expressions
from gsmp.model import Event
from gsmp.runs import Terminating

Clock = tuple[Event, Term]  # an event and a member
_CLOCK_WORDS = ("inactive", "still running", "drawn anew")


@dataclass(frozen=True)
class Difference:
    """`what` comes out as `values` in the two orders, which matters if `when` holds."""

    node: Node
    when: Term
    what: str
    values: tuple[Term, Term]
    indices: tuple[Term, ...] = ()  # these fill the gaps in `what`
    words: tuple[str, ...] = ()  # names for the values


class Order:
    """The outcome of one event firing, and then the other if it is still due."""

    def __init__(self, domain: Domain, state: State, now: Term, clocks: Sequence[Clock], first: int) -> None:
        self.domain, self.fired = domain, (clocks[first], clocks[1 - first])
        (event, member), (other, other_member) = self.fired
        run = Interpreter(domain, state, now)
        run.fire(event, member, first)
        self.between = Interpreter(domain, run.state, now)
        self.ends_between = ends(self.between, event)
        stopped = self.ends_between if isinstance(domain.structure.run, Terminating) else False
        kept = not restarts(other, event) and self.between.runs(other, other_member)
        self.is_due = domain.all(domain.no(stopped), kept)
        run.fire(other, other_member, 1 - first, self.is_due)
        self.after, self.tallies = Interpreter(domain, run.state, now), run.tallies
        self.probabilities = run.probabilities
        self.ends = domain.any(self.ends_between, domain.all(self.is_due, ends(self.after, other)))

    def clock(self, event: Event, member: Term, was_active: Term) -> tuple[Term, list[Term]]:
        """An index into _CLOCK_WORDS, and the arguments of the law if the clock is new."""
        domain, active = self.domain, was_active
        is_new: Term = False
        arguments: list[Term] = [0] * len(law_expressions(event.clock) if event.clock else ())
        for (fired, which), view, happens in zip(
            self.fired, (self.between, self.after), (True, self.is_due), strict=True
        ):
            is_dropped = restarts(event, fired) or (fired is event and domain.apply("==", which, member))
            before, active = active, view.holds(event.when, member)
            drawn = domain.all(happens, active, domain.any(domain.no(before), is_dropped))
            is_new = domain.any(is_new, drawn)
            if event.clock is not None and drawn is not False:
                pairs = zip(view.arguments(event.clock, member), arguments, strict=True)
                arguments = [domain.pick(drawn, new, old) for new, old in pairs]
        return domain.pick(active, domain.pick(is_new, 2, 1), 0), arguments


def restarts(event: Event, fired: Event) -> bool:
    return event.restart if isinstance(event.restart, bool) else fired.name in event.restart


def ends(view: Interpreter, fired: Event) -> Term:
    """Whether the state in `view`, reached by `fired`, meets the stop or regeneration condition."""
    structure = view.domain.structure
    if structure.ending_on not in (None, fired.name):
        return False
    return structure.ending_on is not None if structure.ending is None else view.holds(structure.ending)


def differences(
    before: Interpreter, now: Term, clocks: Sequence[Clock], affected: Sequence[Event], cuts_cycles: bool
) -> list[Difference]:
    """Compare the two orders of `clocks`, both of which are due in the state that `before` holds."""
    domain = before.domain
    a, b = (Order(domain, before.state, now, clocks, first) for first in (0, 1))
    found: list[Difference] = []
    goes_on: Term = True
    if isinstance(domain.structure.run, Terminating):
        words: tuple[str, ...] = ("going on", "over")
        found.append(Difference(END, domain.differ(a.ends, b.ends), "the run", (a.ends, b.ends), words=words))
        goes_on = domain.no(domain.any(a.ends, b.ends))
    elif cuts_cycles:
        when = domain.any(a.ends_between, b.ends_between, domain.differ(a.ends, b.ends))
        stages = tuple(domain.pick(o.ends_between, 2, domain.pick(o.ends, 1, 0)) for o in (a, b))
        words = ("going on", "ended by the second event", "ended by the first event")
        found.append(Difference(END, when, "the cycle", (stages[0], stages[1]), words=words))
    for label, late in enumerate((b, a)):
        name = clocks[label][0].name
        for pair in zip(a.probabilities.get(label, ()), b.probabilities.get(label, ()), strict=False):
            when = domain.all(late.is_due, domain.differ(*pair))
            found.append(
                Difference(("branch", name), when, f"a branch probability of {_plain(name)!r}", pair)
            )
    for name, left in a.after.state.items():
        for when, what, values, indices in _values(domain, name, left, b.after.state[name]):
            found.append(Difference(("variable", name), domain.all(goes_on, when), what, values, indices))
            found.append(Difference(("final", name), when, what, values, indices))
    found += _tallies(domain, a.tallies, b.tallies)
    for event in affected:
        try:
            found += _clocks(before, a, b, event, goes_on)
        except Uninterpretable:
            if not domain.is_symbolic:
                raise
            found.append(Difference(("time", event.name), True, "", (0, 0)))
    return [difference for difference in found if difference.when is not False]


def _plain(name: str) -> str:
    """`name` made safe for `str.format`."""
    return name.replace("{", "{{").replace("}", "}}")


def _inside(domain: Domain, index: Term, size: Term) -> Term:
    return domain.all(domain.apply(">=", index, 0), domain.apply("<", index, size))


def _values(domain: Domain, name: str, left: Term, right: Term) -> Iterator[tuple[Term, str, tuple, tuple]]:
    text = _plain(name)
    if left is right:
        return
    if not isinstance(left, ListValue):
        yield domain.differ(left, right), f"`{text}`", (left, right), ()
        return
    has_rows = domain.structure.shapes[name] == "lists"
    if has_rows:
        text += "[{}]"
    for row in domain.below(left.rows):
        indices = (row,) if has_rows else ()
        lengths, exists = (left.length(row), right.length(row)), _inside(domain, row, left.rows)
        yield domain.all(exists, domain.differ(*lengths)), f"`len({text})`", lengths, indices
        shared = domain.apply("min", *lengths)
        for k in domain.below(shared):
            items = (left.item(row, k), right.item(row, k))
            when = domain.all(exists, _inside(domain, k, shared), domain.differ(*items))
            yield when, f"`{text}[{{}}]`", items, (*indices, k)


def _tallies(domain: Domain, left: list[Tally], right: list[Tally]) -> Iterator[Difference]:
    def summed(tallies: list[Tally], name: str, kind: str, cell: Term | None) -> Term:
        domain.spend(len(tallies))
        terms = []
        for tally in tallies:
            value = 1 if kind == "count" else tally.value
            if tally.name != name or value is None or (cell is not None and tally.member is None):
                continue
            in_cell = cell is None or domain.apply("==", tally.member, cell)
            terms.append(domain.pick(domain.all(tally.when, in_cell), value, 0))
        return domain.gain(name if kind == "total" else "", terms)

    for name in dict.fromkeys(tally.name for tally in left + right):
        cells = [t.member for t in left + right if t.name == name and t.member is not None]
        text = _plain(name)
        for kind in ("count", "total"):
            for cell in [None, *{id(cell): cell for cell in cells}.values()]:
                sums = (summed(left, name, kind, cell), summed(right, name, kind, cell))
                what = f"the gain in `{kind}({text}{'' if cell is None else ', {}'})`"
                yield Difference(
                    (kind, name), domain.differ(*sums), what, sums, () if cell is None else (cell,)
                )
        if name in domain.structure.ranked:
            yield from _ranked_values(domain, name, left, right)


def _ranked_values(domain: Domain, name: str, left: list[Tally], right: list[Tally]) -> Iterator[Difference]:
    """A percentile needs the same values in both orders, and not only the same total."""

    def copies(tallies: list[Tally], of: Tally) -> Term:
        domain.spend(len(tallies))
        terms = []
        for tally in tallies:
            if (tally.member is None) == (of.member is None):
                in_cell = of.member is None or domain.apply("==", tally.member, of.member)
                is_same = domain.pick(domain.differ(tally.value, of.value), 0, 1)
                terms.append(domain.pick(domain.all(tally.when, in_cell), is_same, 0))
        return domain.gain("", terms)

    left, right = ([t for t in side if t.name == name and t.value is not None] for side in (left, right))
    for tally in left:
        counts = (copies(left, tally), copies(right, tally))
        what = f"the number of times that `{_plain(name)}` is recorded as {{}}"
        when = domain.all(tally.when, domain.differ(*counts))
        yield Difference(("total", name), when, what, counts, (tally.value,))


def _clocks(before: Interpreter, a: Order, b: Order, event: Event, goes_on: Term) -> Iterator[Difference]:
    domain, node = before.domain, ("time", event.name)
    what = f"the clock of {_plain(event.name)!r}"
    if event.members is not None:
        what += " (member {})"
    for member in domain.below(event.size):
        was_active = before.holds(event.when, member)
        (status, arguments), (other, other_arguments) = (o.clock(event, member, was_active) for o in (a, b))
        matters = domain.all(goes_on, _inside(domain, member, event.size))
        when = domain.all(matters, domain.differ(status, other))
        yield Difference(node, when, what, (status, other), (member,), _CLOCK_WORDS)
        for values in zip(arguments, other_arguments, strict=True):
            when = domain.all(matters, domain.apply("==", status, 2), domain.differ(*values))
            yield Difference(node, when, f"an argument of {what}", values, (member,))
