"""Records: objects whose annotated fields are cells of flat buffers.

A field is a `float`, an `int` or `bool`, a `Tangent`, a `Dual`, another record, or an `Array` of one of
those. The same classes read a path's real buffers in Python, and write reads and stores while code is
lowered.
"""

# ruff: noqa: SLF001  (the functions here are the only way into these classes)

from __future__ import annotations

import copy
import inspect
import typing
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

from gsmp.engine.lowering.primitives import Compound
from gsmp.engine.lowering.terms import Code, Term
from gsmp.engine.memory.tangents import ZERO, Dual, Tangent

Item = TypeVar("Item")
ELSEWHERE = "in buffers of its own, behind handles"
PYTHON = "a Python object, behind a handle"


class Extent(NamedTuple):
    """Where an array lies whose length depends on the model."""

    real_at: int
    int_at: int
    length: int


class Space(Protocol):
    """What differs between real buffers and those of a lowering."""

    def extent(self, name: str) -> Extent: ...
    def buffer(self, handle: Any, holds_reals: bool) -> Any: ...
    def python(self, handle: Any) -> Any: ...
    def tangent(self, node: Any) -> Tangent: ...
    def node(self, tangent: Tangent) -> Any: ...


class Location(Compound):
    """Where a record begins. `nodes` runs beside `reals`, and says which node holds each one's tangent."""

    def __init__(self, space: Space, reals: Any, ints: Any, nodes: Any, has_tangents: bool) -> None:
        self.space, self.reals, self.ints, self.nodes, self.has_tangents = (
            space,
            reals,
            ints,
            nodes,
            has_tangents,
        )
        # What only a path knows is kept apart, so that known offsets add up before the run.
        self.real_at = self.int_at = self.real_shift = self.int_shift = 0

    @property
    def buffers(self) -> tuple[Any, ...]:
        return self.reals, self.ints, self.nodes

    def moved(self, reals: Any, ints: Any, label: Any = None) -> Self:
        moved = object.__new__(type(self))
        vars(moved).update(vars(self))
        if isinstance(reals, Term):
            moved.real_shift += reals
        else:
            moved.real_at += reals
        if isinstance(ints, Term):
            moved.int_shift += ints
        else:
            moved.int_at += ints
        return moved

    def item(self, index: Any, kind: Field, is_only: bool) -> Self:
        return self.moved(kind.reals and index * kind.reals, kind.ints and index * kind.ints)

    def elsewhere(self, field: Field) -> tuple[Location, Any]:
        """The start of the buffers whose handles are in `field`, and how many items they hold."""
        reals, ints, nodes, length = (
            self.ints[self.int_shift + (self.int_at + field.int_at + k)] for k in range(4)
        )
        buffers = (self.space.buffer(handle, handle is reals) for handle in (reals, ints, nodes))
        return Location(self.space, *buffers, self.has_tangents), length  # type: ignore[call-arg]

    def real(self, field: Field) -> Any:
        return self.reals[self.real_shift + (self.real_at + field.real_at)]

    def set_real(self, field: Field, value: Any) -> None:
        self.reals[self.real_shift + (self.real_at + field.real_at)] = value

    def integer(self, field: Field) -> Any:
        return self.ints[self.int_shift + (self.int_at + field.int_at)]

    def set_integer(self, field: Field, value: Any) -> None:
        self.ints[self.int_shift + (self.int_at + field.int_at)] = value

    def node(self, field: Field) -> Any:
        return self.nodes[self.real_shift + (self.real_at + field.real_at)]

    def set_node(self, field: Field, node: Any) -> None:
        self.nodes[self.real_shift + (self.real_at + field.real_at)] = node


class Name(Location):
    """A location in code that is for reading: it has a name where others have an offset."""

    def __init__(self, space: Space, code: Code, name: str, has_tangents: bool) -> None:
        self.space, self.code, self.has_tangents = space, code, has_tangents
        self.template = name
        self.reals = self.ints = self.nodes = code.variable()  # where whole buffers are passed on
        self.reals.name = name
        self.operands: tuple[Any, ...] = ()

    @property
    def buffers(self) -> tuple[Any, ...]:
        return (self.code.term(self.template, self.operands),)

    def _extended(self, template: str, *operands: Any) -> Self:
        longer = copy.copy(self)
        longer.template, longer.operands = self.template + template, (*self.operands, *operands)
        return longer

    def moved(self, reals: Any, ints: Any, label: Any = None) -> Self:
        if isinstance(label, tuple):
            kind, key = label
            whole = type(self)(self.space, self.code, kind, self.has_tangents)
            return whole._extended("[{}]", key if isinstance(key, Term | int) else repr(str(key)))
        return self._extended(f".{label}") if label else self

    def item(self, index: Any, kind: Field, is_only: bool) -> Self:
        return self if is_only else self._extended("[{}]", index)

    def elsewhere(self, field: Field) -> tuple[Location, Any]:
        found = self.moved(0, 0, field.name)
        return found, self.code.term(f"len({found.template})", found.operands)

    def real(self, field: Field, ending: str = "") -> Any:
        name = "" if field.name in ("", "tangent") and ending else field.name and f".{field.name}"
        return self.code.term(self.template + name + ending, self.operands, hint=field.name)

    def node(self, field: Field) -> Any:
        return self.real(field, "" if type(field) is _TangentField and field.name else ".tangent")

    def set_real(self, field: Field, value: Any) -> None:
        self.code.store(self.real(field), value)

    def set_node(self, field: Field, node: Any) -> None:
        self.code.store(self.node(field), node)

    integer, set_integer = real, set_real


class Field:
    """A float, and the base of all other kinds. It takes up so many `reals` and `ints`."""

    reals, ints = 1, 0
    name, real_at, int_at = "", 0, 0

    def read(self, at: Location) -> Any:
        return at.real(self)

    def write(self, at: Location, value: Any) -> None:
        at.set_real(self, value)

    def __get__(self, record: Any, owner: type) -> Any:
        return self if record is None else self.read(record._at)

    def __set__(self, record: Any, value: Any) -> None:
        self.write(record._at, value)


class _IntegerField(Field):
    reals, ints = 0, 1

    def read(self, at: Location) -> Any:
        return at.integer(self)

    def write(self, at: Location, value: Any) -> None:
        at.set_integer(self, value)


class _PythonField(_IntegerField):
    def read(self, at: Location) -> Any:
        return at.space.python(at.integer(self))


class _TangentField(Field):
    def read(self, at: Location) -> Any:
        return at.space.tangent(at.node(self)) if at.has_tangents else ZERO

    def write(self, at: Location, value: Any) -> None:
        if not isinstance(value, Tangent):
            raise TypeError(f"`{self.name}` holds a Tangent, whose zero is Tangent()")
        if at.has_tangents:
            at.set_node(self, at.space.node(value))


class _DualField(_TangentField):
    def read(self, at: Location) -> Any:
        return Dual(at.real(self), super().read(at))

    def write(self, at: Location, value: Any) -> None:
        super().write(at, value.tangent)
        at.set_real(self, value.value)


class _RecordField(Field):
    def __init__(self, kind: type[Record]) -> None:
        self.kind, (self.reals, self.ints) = kind, size_of(kind)

    def read(self, at: Location) -> Any:
        return self.kind(at.moved(self.real_at, self.int_at, self.name))


class _ArrayField(Field):
    """`length` is None if it depends on the model."""

    def __init__(self, item: Field, length: int | None) -> None:
        self.item, self.length = item, length
        self.reals, self.ints = item.reals * (length or 0), item.ints * (length or 0)

    def read(self, at: Location) -> Any:
        extent = (self.real_at, self.int_at, self.length) if self.length else at.space.extent(self.name)
        return Array(at.moved(extent[0], extent[1], self.name), self.item, extent[2])


class _ElsewhereField(Field):
    reals, ints = 0, 4

    def __init__(self, inner: Field) -> None:
        self.inner = inner

    def write(self, at: Location, value: Any) -> None:
        """`value` is the three handles, and the length."""
        for place, number in enumerate(value, at.int_at + self.int_at):
            at.ints[place] = number

    def read(self, at: Location) -> Any:
        start, length = at.elsewhere(self)
        return (
            Array(start, self.inner.item, length)
            if isinstance(self.inner, _ArrayField)
            else self.inner.read(start)
        )


def field_for(annotation: Any) -> Field:
    if typing.get_origin(annotation) is Annotated:
        inner, note = typing.get_args(annotation)
        if note == PYTHON:
            return _PythonField()
        if note == ELSEWHERE:
            return _ElsewhereField(field_for(inner))
        return _ArrayField(field_for(typing.get_args(inner)[0]), note)
    if typing.get_origin(annotation) is Array:
        return _ArrayField(field_for(typing.get_args(annotation)[0]), None)
    simple = {float: Field, int: _IntegerField, bool: _IntegerField, Tangent: _TangentField, Dual: _DualField}
    return simple[annotation]() if annotation in simple else _RecordField(annotation)


class Array(Compound, Generic[Item]):
    def __init__(self, at: Location, item: Field, length: Any) -> None:
        self._at, self._item, self._length = at, item, length

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, index: int) -> Item:
        return self._item.read(self._at.item(index, self._item, self._length is None))

    def __setitem__(self, index: int, value: Item) -> None:
        self._item.write(self._at.item(index, self._item, self._length is None), value)

    def __iter__(self) -> Iterator[Item]:
        return (self[index] for index in range(self._length))


def size_of(kind: type[Record]) -> tuple[int, int]:
    """How many reals and integers a record takes up."""
    return kind._size


class Record(Compound):
    """A name that is annotated and given no value in the class is a field."""

    _fields: ClassVar[dict[str, Field]] = {}
    _not_fields: ClassVar[tuple[str, ...]] = ()
    _size: ClassVar[tuple[int, int]] = (0, 0)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        largest = max((base for base in cls.__bases__ if issubclass(base, Record)), key=size_of)
        cls._fields, (reals, ints) = dict(largest._fields), largest._size
        nodes = reals
        for name, annotation in inspect.get_annotations(cls, eval_str=True).items():
            if name in vars(cls) or name in cls._not_fields or typing.get_origin(annotation) is ClassVar:
                continue
            cls._fields[name] = field = field_for(annotation)
            field.name, field.int_at, ints = name, ints, ints + field.ints
            if type(field) is _TangentField:  # it shares its place with a float
                field.real_at, nodes = nodes, nodes + 1
            elif type(field) is Field:
                field.real_at, reals = reals, reals + 1
            elif field.reals:
                field.real_at = max(reals, nodes)
                reals = nodes = field.real_at + field.reals
            setattr(cls, name, field)
        cls._size = (max(reals, nodes), ints)

    def __init__(self, at: Location) -> None:
        self._at = at


View = TypeVar("View", bound=Record | Array)


def item_size(field: Any) -> tuple[int, int, int]:
    """How many reals, integers and nodes each item takes up, in an array that lies elsewhere."""
    item = field.inner.item
    return item.reals, item.ints, 0 if type(item) is Field else item.reals


def fields_of(kind: type[Record]) -> dict[str, Field]:
    return kind._fields


def location_of(view: Record | Array) -> Location:
    return view._at


def whole_array(array: Array[int]) -> Any:
    """On the host: all of an array of integers at once."""
    return array._at.ints[array._at.int_at : array._at.int_at + array._length]


def placed(view: View, at: Location) -> View:
    """A copy of `view` that lies at `at`."""
    twin = object.__new__(type(view))
    vars(twin).update(vars(view), _at=at)
    return twin


def recast(record: Record, kind: type[View]) -> View:
    """A copy of `record` that is of the class `kind`."""
    twin = object.__new__(kind)
    vars(twin).update(vars(record))
    return twin


def with_fields(thing: Any, record: Record) -> Any:
    """A stand-in for `thing` that shares its attributes, and has the fields of `record` too."""
    kinds: tuple[Any, Any] = type(record), type(thing)
    both: Any = object.__new__(_joined(*kinds))
    both.__dict__, both._at = vars(thing), record._at
    return both


@cache
def _joined(fields: type[Record], kind: type) -> type:
    return type(kind.__name__, (fields, kind), {"__slots__": ("_at",), "__setattr__": object.__setattr__})


def plain(view: View, unless: bool = False) -> View:
    """`view` with tangents that read as zero and are not stored, `unless` it has to carry them."""
    if unless:
        return view
    at = view._at.moved(0, 0)
    at = copy.copy(at) if at is view._at else at
    at.has_tangents = False
    return placed(view, at)


def part(array: Array, start: int, length: int | None, label: tuple[str, Any], kind: Any = None) -> Array:
    """`length` items from `start` on, of `kind` if that is given. None is for one item that has no index."""
    at = (
        array._at.moved(start, start, label)
        if kind
        else array._at.item(start, array._item, True).moved(0, 0, label)
    )
    return Array(at, field_for(kind) if kind else array._item, length)


def clear(record: Record) -> None:
    """Set all of a record's numbers and tangents to zero."""
    zeros = {Field: 0.0, _IntegerField: 0, _TangentField: ZERO, _DualField: Dual(0.0)}
    for field in record._fields.values():
        if isinstance(field, _RecordField):
            clear(field.read(record._at))
        else:
            field.write(record._at, zeros[type(field)])
