"""Copies of expressions and effects with some parts replaced."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

from gsmp.expressions import Draw, Expr, Functional, Item, Length, Op, Pop, Quantile, walk
from gsmp.laws.rebuilding import rebuild
from gsmp.statements import Block, For, If, Statement


def with_parts(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """`expr` with `change(part)` for each of its direct parts."""
    match expr:
        case Op():
            return Op(expr.name, tuple(map(change, expr.arguments)))
        case Item() | Pop():
            return type(expr)(change(expr.base), change(expr.index))
        case Length():
            return Length(change(expr.base))
        case Draw():
            return Draw(rebuild(expr.law, change))
        case Functional() | Quantile() if expr.argument is not None:
            return replace(expr, argument=change(expr.argument))
    return expr


def with_functionals(measure: Expr, change: Callable[[Functional], Expr]) -> Expr:
    """`measure` with `change(functional)` for each of its functionals."""
    if isinstance(measure, Functional):
        return change(measure)
    return with_parts(measure, lambda part: with_functionals(part, change))


def with_record_names(measure: Expr, names: Mapping[str, tuple[str, int | None]]) -> Expr:
    """`measure` with the record and the member that each of these `names` stands for."""

    def is_named(part: Expr) -> bool:
        return isinstance(part, Functional) and part.source in names and part.member is None

    def resolved(part: Functional) -> Expr:
        source, member = names[part.source] if is_named(part) else (part.source, part.member)
        return replace(part, source=source, member=member)

    return with_functionals(measure, resolved) if names and any(map(is_named, walk(measure))) else measure


def with_operands(block: Block, change: Callable[[Statement, Expr], Expr]) -> Block:
    """`block` with `change(statement, operand)` for each operand of each statement, nested ones too."""

    def copied(statement: Statement) -> Statement:
        twin = object.__new__(type(statement))
        for name, value in vars(statement).items():
            if isinstance(value, Expr):
                value = change(statement, value)
            elif isinstance(statement, If | For) and isinstance(value, tuple):
                value = with_operands(value, change)
            vars(twin)[name] = value
        return twin

    return tuple(map(copied, block))
