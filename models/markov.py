"""Discrete-time Markov chains whose transition matrix, initial law and reward depend on parameters.

These are the chains of Glynn (1987), sections 3 to 5. The matrix is data, so code does not grow with it.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any

from gsmp.arguments import whole
from gsmp.errors import ModelError, unknown
from gsmp.expressions import Draw, Expr, Number, Table, Variable, as_expr, fold
from gsmp.functions import elapsed, final, integral, time_average
from gsmp.laws import Deterministic
from gsmp.laws.base import Pick
from gsmp.model import Model, at
from gsmp.models.chains import Chain, Row, finite_value
from gsmp.parsing import parse_expression
from gsmp.runs import Regenerative, Terminating
from gsmp.static import is_static

_STATE, _STARTED, _TAKEN = Variable("state"), Variable("started"), Variable("steps_taken")
_OWN_NAMES = (_STATE.name, _STARTED.name, _TAKEN.name, "steps")


def markov_chain(
    transitions: Any,
    reward: Any,
    *,
    parameters: Mapping[str, float] | None = None,
    initial: Any = None,
    steps: int | None = None,
    stop: Iterable[Hashable] | None = None,
    regenerate: Hashable | None = None,
    name: str = "Markov chain",
) -> Model:
    """A chain that earns `reward[x]` for each step that it spends in state x.

    `transitions` is a square matrix, or a dict of rows by state. A row, `reward` and the law `initial` are
    each a list, or a dict by state that leaves out zeros; `initial` may also be one state (default: the
    first). An entry is a number, text such as "1 - theta", or an expression in `parameters`.

    With `steps`, or a set of states to `stop` in, the chain ends at the first step T >= 0 that meets either,
    and its measures are `total` (the rewards before T), `final` (the reward at T) and `length` (T).
    Otherwise its measure is the long-run `average`, from cycles between visits to the state `regenerate`
    (default: one that is visited often).
    """
    ends = steps is not None or stop is not None
    if ends and regenerate is not None:
        raise ModelError("`regenerate` is for the long run, so it cannot go with `steps` or `stop`")
    model = _with_parameters(name, {} if parameters is None else parameters)
    written = _rows(transitions)
    reader = _Reader(model, list(written))
    rows = [reader.entries(f"transitions from state {label!r}", row) for label, row in written.items()]
    chain = Chain(list(written), rows, reader.initial(initial))
    earned = reader.entries("reward", reward)
    here = Table("reward", tuple(earned.get(k, Number(0)) for k in range(len(rows))))[_STATE]
    chain.check_laws(model)
    _add_events(model, chain, counted=steps is not None)
    if ends:
        reasons = [] if steps is None else [_TAKEN >= model.constant("steps", whole("steps", steps, least=0))]
        if stop is not None:
            stopping = reader.states("stop", stop)
            reasons.append(_integers("stopping", (k in stopping for k in range(len(rows))))[_STATE] == 1)
            chain.stopping = stopping if steps is None else None
        model.conditions["stopped"] = fold("or", reasons)
        model.run = Terminating(stop="stopped")
        for measure, value in (("total", integral(here)), ("final", final(here)), ("length", elapsed())):
            model.measure(measure, value)
    else:
        with at("regenerate"):
            chain.regeneration_state = (
                chain.most_visited(model) if regenerate is None else reader.position(regenerate)
            )
        model.conditions["returned"] = _STATE == chain.regeneration_state
        model.run = Regenerative("returned")
        model.measure("average", time_average(here))
    chain.check_ending(model, model.run)
    model.preflight = chain.preflight
    return model


def _with_parameters(name: str, parameters: Mapping[str, float]) -> Model:
    if not isinstance(parameters, Mapping):
        raise ModelError(f"parameters must be a dict such as {{'theta': 0.3}}, got {parameters!r}")
    model = Model(name)
    for parameter, value in parameters.items():
        if parameter in _OWN_NAMES:
            raise ModelError(f"parameter {parameter!r}: the chain itself uses that name; choose another")
        model.parameter(parameter, value)
    return model


def _rows(transitions: Any) -> Mapping[Hashable, Any]:
    if hasattr(transitions, "tolil"):  # a scipy.sparse matrix
        matrix = transitions.tolil()
        if matrix.shape[0] != matrix.shape[1]:
            raise ModelError(f"transitions must be square, got the shape {matrix.shape}")
        transitions = [dict(zip(*row, strict=True)) for row in zip(matrix.rows, matrix.data, strict=True)]
    elif hasattr(transitions, "columns"):  # a DataFrame, whose own items are its columns
        transitions = dict(transitions.iterrows())
    with at("transitions"):
        rows = _labelled(transitions)
    if not rows:
        raise ModelError("transitions: a chain needs at least one state")
    return dict(enumerate(rows)) if isinstance(rows, list) else rows


def _labelled(given: Any) -> list[Any] | dict[Hashable, Any]:
    if hasattr(given, "items"):
        return dict(given.items())
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, str) or not isinstance(given, Sequence):
        raise ModelError(f"expected a list, or a dict by state, got {given!r:.80}")
    return list(given)


class _Reader:
    """Turns the user's states into positions, and their entries into expressions."""

    def __init__(self, model: Model, labels: list[Hashable]) -> None:
        self._model, self._labels = model, labels
        self._positions = {label: k for k, label in enumerate(labels)}
        self._parsed: dict[str, Expr] = {}

    def position(self, label: Any) -> int:
        try:
            return self._positions[label]
        except (KeyError, TypeError):
            raise ModelError(unknown("state", label, map(str, self._labels))) from None

    def states(self, place: str, labels: Any) -> set[int]:
        with at(place):
            if isinstance(labels, str) or not isinstance(labels, Iterable):
                raise ModelError(f"expected a list of states, such as [{labels!r}]")
            return set(map(self.position, labels))

    def initial(self, given: Any) -> Row:
        if given is None:
            return {0: Number(1)}
        is_law = isinstance(given, Iterable) and not isinstance(given, str)
        if is_law and not (isinstance(given, tuple) and any(isinstance(s, tuple) for s in self._labels)):
            return self.entries("initial", given)
        with at("initial"):
            return {self.position(given): Number(1)}

    def entries(self, place: str, given: Any) -> Row:
        """The entries by position, without those that are plainly 0."""
        with at(place):
            written = _labelled(given)
            if isinstance(written, list):
                if len(written) != len(self._labels):
                    raise ModelError(f"has {len(written)} entries, but there are {len(self._labels)} states")
                written = dict(zip(self._labels, written, strict=True))
            row = {self.position(label): self._entry(label, entry) for label, entry in written.items()}
        return {k: p for k, p in sorted(row.items()) if not (isinstance(p, Number) and p.value == 0)}

    def _entry(self, label: Hashable, given: Any) -> Expr:
        with at(f"entry {label!r}"):
            if isinstance(given, str) and given not in self._parsed:
                self._parsed[given] = parse_expression(given, self._model)
            entry = self._parsed[given] if isinstance(given, str) else as_expr(given)
            if not is_static(entry):
                raise ModelError(f"`{entry}` must be a number or an expression in the parameters alone")
            finite_value(entry, self._model)
        return entry


def _add_events(model: Model, chain: Chain, counted: bool) -> None:
    model.state(_STATE.name)
    model.state(_STARTED.name)
    if counted:
        model.state(_TAKEN.name)
    first = Pick(Table("initial", tuple(chain.initial.values())), Number(0), Number(len(chain.initial)))
    model.event(
        "start",
        Deterministic(0),
        when=_STARTED == 0,
        do=[_STATE.set(_integers("origin", chain.initial)[Draw(first)]), _STARTED.set(1)],
    )
    # The rows lie end to end, without their zeros.
    row_at = _integers("row_at", accumulate(map(len, chain.rows), initial=0))
    target = _integers("target", (k for row in chain.rows for k in row))
    probabilities = Table("transitions", tuple(p for row in chain.rows for p in row.values()))
    move = _STATE.set(target[Draw(Pick(probabilities, row_at[_STATE], row_at[_STATE + 1]))])
    model.event("step", Deterministic(1), when=_STARTED == 1, do=[move, _TAKEN.add(1) if counted else None])


def _integers(name: str, values: Iterable[int]) -> Table:
    return Table(name, tuple(map(as_expr, values)))
