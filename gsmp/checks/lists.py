"""Changes to list variables. Each returns a new list, as other copies of the state share the old one."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gsmp.checks.domains import Domain, ListValue, Term, Uninterpretable

_MOST_LAYERS = 120  # reading a symbolic list recurses through all its changes
_COPIED_PER_STEP = 200


def assigned(domain: Domain, old: ListValue, row: Term, index: Term, value: Term) -> ListValue:
    if not domain.is_symbolic:
        return _with_slice(domain, old, row, slice(index, index + 1), [value])

    def item(r: Term, k: Term) -> Term:
        is_target = domain.all(domain.apply("==", r, row), domain.apply("==", k, index))
        return domain.choose(is_target, lambda: value, lambda: old.item(r, k))

    return _layer([old], old.length, item)


def spliced(domain: Domain, old: ListValue, row: Term, index: Term, value: Term | None) -> ListValue:
    """With `value` inserted at `index`, or for None with the item there removed."""
    if not domain.is_symbolic:
        if value is None:
            return _with_slice(domain, old, row, slice(index, index + 1), [])
        return _with_slice(domain, old, row, slice(index, index), [value])
    apply, growth = domain.apply, -1 if value is None else 1

    def item(r: Term, k: Term) -> Term:
        is_moved = domain.all(apply("==", r, row), apply(">=", k, index))
        source = domain.choose(is_moved, lambda: apply("-", k, growth), lambda: k)
        is_new = value is not None and domain.all(is_moved, apply("==", k, index))
        return domain.choose(is_new, lambda: value, lambda: old.item(r, source))

    return _layer([old], _grown(domain, old, row, growth), item)


def appended(domain: Domain, old: ListValue, row: Term, value: Term) -> ListValue:
    """Successive appends to a symbolic row share one layer, so that a long batch can be read."""
    if not domain.is_symbolic:
        return spliced(domain, old, row, old.length(row), value)
    base, values = old, (value,)
    if old.tail is not None and old.tail[1] is row:
        base, values = old.tail[0], (*old.tail[2], value)

    def item(r: Term, k: Term) -> Term:
        found, is_row = base.item(r, k), domain.apply("==", r, row)
        offset = domain.apply("-", k, base.length(row))
        for j, new in enumerate(values):
            if j == 0 or new is not values[j - 1]:
                found = domain.pick(domain.all(is_row, domain.apply(">=", offset, j)), new, found)
        return found

    return _layer([base], _grown(domain, base, row, len(values)), item, (base, row, values))


def merged(domain: Domain, test: Term, a: ListValue, b: ListValue) -> ListValue:
    """`a if test else b`, for a symbolic test."""
    return _layer(
        [a, b],
        lambda row: domain.choose(test, lambda: a.length(row), lambda: b.length(row)),
        lambda row, k: domain.choose(test, lambda: a.item(row, k), lambda: b.item(row, k)),
    )


def _with_slice(domain: Domain, old: ListValue, row: int, place: slice, values: list[Term]) -> ListValue:
    assert old.content is not None
    rows, items = list(old.content), list(old.content[row])
    domain.spend((len(rows) + len(items)) // _COPIED_PER_STEP)
    items[place] = values
    rows[row] = tuple(items)
    return ListValue.of(tuple(rows))


def _grown(domain: Domain, old: ListValue, row: Term, growth: int) -> Callable[[Term], Term]:
    def length(r: Term) -> Term:
        before = old.length(r)
        return domain.choose(
            domain.apply("==", r, row), lambda: domain.apply("+", before, growth), lambda: before
        )

    return length


def _layer(
    below: Sequence[ListValue],
    length: Callable[[Term], Term],
    item: Callable[[Term, Term], Term],
    tail: tuple[ListValue, Term, tuple[Term, ...]] | None = None,
) -> ListValue:
    layers = 1 + max(old.layers for old in below)
    if layers > _MOST_LAYERS:
        raise Uninterpretable
    return ListValue(below[0].rows, _cached(length), _cached(item), layers=layers, tail=tail)


def _cached(read: Callable[..., Term]) -> Callable[..., Term]:
    """Keeps the last answer. Both arms of a merge read the same old list, which would double the work."""
    last: list[Term] = []

    def cached(*indices: Term) -> Term:
        if not last or any(a is not b for a, b in zip(last[0], indices, strict=True)):
            last[:] = [indices, read(*indices)]
        return last[1]

    return cached
