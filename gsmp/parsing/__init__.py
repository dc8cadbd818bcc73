"""The language of the model file: a subset of Python, parsed into trees and never evaluated."""

from __future__ import annotations

from typing import Any

from gsmp.expressions import Expr, as_expr
from gsmp.laws.base import Law
from gsmp.model import Model
from gsmp.parsing.effects import EffectParser
from gsmp.parsing.laws import law_of
from gsmp.parsing.lists import initial_of
from gsmp.parsing.measures import MeasureParser
from gsmp.parsing.values import Parser
from gsmp.statements import Block

__all__ = ["condition", "parse_effect", "parse_expression", "parse_initial", "parse_law", "parse_measure"]


def parse_expression(text: str, model: Model, *, family: bool = False) -> Expr:
    """An expression in the names of `model`. In a `family` of events, `i` is the member's index."""
    parser = Parser(model, family)
    return parser.value(parser.read(text))


def parse_effect(text: str, model: Model, *, family: bool = False) -> Block:
    """The statements of a `do`."""
    parser = EffectParser(model, family)
    block = parser.effect(text)
    parser.check_locals_are_read()
    return block


def parse_law(text: str, model: Model, *, family: bool = False) -> Law:
    """The law of a clock."""
    parser = Parser(model, family)
    return law_of(parser, parser.read(text))


def parse_measure(text: str, model: Model) -> Expr:
    """A measure, which may name those that `model` already has."""
    parser = MeasureParser(model)
    return parser.value(parser.read(text))


def parse_initial(text: str, model: Model) -> Any:
    """An expression, a list of expressions such as `[0] * K`, or a list of such lists."""
    parser = Parser(model)
    return initial_of(parser, parser.read(text))


def condition(value: Any, model: Model) -> Expr:
    """A run's condition: a name that the model's builder gave, such as "empty", text, or an expression."""
    if not isinstance(value, str):
        return as_expr(value)
    if value.strip() in model.conditions:
        return model.conditions[value.strip()]
    return parse_expression(value, model)
