"""Changes to list variables. Each returns a new list, as other copies of the state share the old one."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gsmp.checks.worlds import Store, Term, Unreadable, World

_MOST_LAYERS = 120  # reading a symbolic list recurses through all its changes
_COPIED_PER_STEP = 200


def assigned(world: World, old: Store, row: Term, index: Term, value: Term) -> Store:
    if not world.is_symbolic:
        return _with_slice(world, old, row, slice(index, index + 1), [value])

    def item(r: Term, k: Term) -> Term:
        is_target = world.all(world.apply("==", r, row), world.apply("==", k, index))
        return world.choose(is_target, lambda: value, lambda: old.item(r, k))

    return _layer([old], old.length, item)


def spliced(world: World, old: Store, row: Term, index: Term, value: Term | None) -> Store:
    """With `value` inserted at `index`, or for None with the item there removed."""
    if not world.is_symbolic:
        if value is None:
            return _with_slice(world, old, row, slice(index, index + 1), [])
        return _with_slice(world, old, row, slice(index, index), [value])
    apply, growth = world.apply, -1 if value is None else 1

    def item(r: Term, k: Term) -> Term:
        is_moved = world.all(apply("==", r, row), apply(">=", k, index))
        source = world.choose(is_moved, lambda: apply("-", k, growth), lambda: k)
        is_new = value is not None and world.all(is_moved, apply("==", k, index))
        return world.choose(is_new, lambda: value, lambda: old.item(r, source))

    return _layer([old], _grown(world, old, row, growth), item)


def appended(world: World, old: Store, row: Term, value: Term) -> Store:
    """Successive appends to a symbolic row share one layer, so that a long batch can be read."""
    if not world.is_symbolic:
        return spliced(world, old, row, old.length(row), value)
    base, values = old, (value,)
    if old.tail is not None and old.tail[1] is row:
        base, values = old.tail[0], (*old.tail[2], value)

    def item(r: Term, k: Term) -> Term:
        found, is_row = base.item(r, k), world.apply("==", r, row)
        offset = world.apply("-", k, base.length(row))
        for j, new in enumerate(values):
            if j == 0 or new is not values[j - 1]:
                found = world.pick(world.all(is_row, world.apply(">=", offset, j)), new, found)
        return found

    return _layer([base], _grown(world, base, row, len(values)), item, (base, row, values))


def merged(world: World, test: Term, a: Store, b: Store) -> Store:
    """`a if test else b`, for a symbolic test."""
    return _layer(
        [a, b],
        lambda row: world.choose(test, lambda: a.length(row), lambda: b.length(row)),
        lambda row, k: world.choose(test, lambda: a.item(row, k), lambda: b.item(row, k)),
    )


def _with_slice(world: World, old: Store, row: int, place: slice, values: list[Term]) -> Store:
    assert old.content is not None
    rows, items = list(old.content), list(old.content[row])
    world.spend((len(rows) + len(items)) // _COPIED_PER_STEP)
    items[place] = values
    rows[row] = tuple(items)
    return Store.of(tuple(rows))


def _grown(world: World, old: Store, row: Term, growth: int) -> Callable[[Term], Term]:
    def length(r: Term) -> Term:
        before = old.length(r)
        return world.choose(
            world.apply("==", r, row), lambda: world.apply("+", before, growth), lambda: before
        )

    return length


def _layer(
    below: Sequence[Store],
    length: Callable[[Term], Term],
    item: Callable[[Term, Term], Term],
    tail: tuple[Store, Term, tuple[Term, ...]] | None = None,
) -> Store:
    layers = 1 + max(old.layers for old in below)
    if layers > _MOST_LAYERS:
        raise Unreadable
    return Store(below[0].rows, _cached(length), _cached(item), layers=layers, tail=tail)


def _cached(read: Callable[..., Term]) -> Callable[..., Term]:
    """Keeps the last answer. Both arms of a merge read the same old list, which would double the work."""
    last: list[Term] = []

    def cached(*indices: Term) -> Term:
        if not last or any(a is not b for a, b in zip(last[0], indices, strict=True)):
            last[:] = [indices, read(*indices)]
        return last[1]

    return cached
