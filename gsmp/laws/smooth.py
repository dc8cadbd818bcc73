"""The laws whose clocks have a score in their speed."""

from __future__ import annotations

from gsmp.laws.base import Family
from gsmp.laws.erlang import ERLANG
from gsmp.laws.exponential import BY_MEAN, BY_RATE
from gsmp.laws.gamma import GAMMA
from gsmp.laws.lognormal import BY_LOGARITHM, BY_MOMENTS
from gsmp.laws.normal import NORMAL
from gsmp.laws.weibull import WEIBULL

_SMOOTH = (BY_RATE, BY_MEAN, ERLANG, GAMMA, WEIBULL, BY_LOGARITHM, BY_MOMENTS, NORMAL)


def is_smooth(family: Family) -> bool:
    """Whether its density is smooth and positive at every time above 0.

    A speed moves any other end of a range, as a parameter of the support does.
    """
    return family in _SMOOTH
