"""The public names, which users import from `gsmp`."""

from gsmp import processes
from gsmp.cli import plot
from gsmp.engine.live.observers import ClockReading, Observer, Trace, Transition
from gsmp.engine.memory.tangents import Dual, Tangent
from gsmp.engine.step.samples import Sample
from gsmp.errors import GsmpError, MethodError, ModelError, SimulationError
from gsmp.estimators.analyses.compare import Comparison, compare
from gsmp.estimators.analyses.explain import Explanation, explain
from gsmp.estimators.analyses.hessian import SecondDerivatives, second_derivatives
from gsmp.estimators.analyses.job_log import job_log
from gsmp.estimators.analyses.listing import listing
from gsmp.estimators.analyses.periods import by_period
from gsmp.estimators.analyses.replay.replay import replay
from gsmp.estimators.analyses.sweep import Sweep, sweep
from gsmp.estimators.analyses.uncertainty import InputUncertainty, input_uncertainty
from gsmp.estimators.analyses.what_if import WhatIf, what_if
from gsmp.estimators.hosted.building import from_simpy
from gsmp.estimators.live.simulation import Simulation
from gsmp.estimators.methods.apa.apa import APA
from gsmp.estimators.methods.differences import FiniteDifference, RandomDirections, SimultaneousPerturbation
from gsmp.estimators.methods.estimator import Estimator
from gsmp.estimators.methods.ipa import IPA
from gsmp.estimators.methods.likelihood import LikelihoodRatio
from gsmp.estimators.methods.rpa import RPA
from gsmp.estimators.methods.spa.spa import SPA
from gsmp.estimators.methods.weak import WeakDerivative
from gsmp.estimators.optimization.approximation import SPSA, KieferWolfowitz, RobbinsMonro
from gsmp.estimators.optimization.optimizing import optimize
from gsmp.estimators.optimization.optimum import Optimum
from gsmp.estimators.pipeline.estimate import estimate
from gsmp.estimators.results.estimates import Derivative, Estimate, Measure
from gsmp.estimators.results.results import Result
from gsmp.events import Branch
from gsmp.functions import (
    count,
    draw,
    elapsed,
    exp,
    final,
    if_,
    integral,
    largest,
    log,
    maximum,
    mean,
    member,
    minimum,
    now,
    percentile,
    quantile,
    rate,
    record,
    sqrt,
    time_average,
    total,
    where,
)
from gsmp.laws import (
    Bernoulli,
    Beta,
    Binomial,
    CustomLaw,
    Deterministic,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    Lognormal,
    Mixture,
    Normal,
    Pareto,
    Pert,
    Poisson,
    Triangular,
    Truncated,
    Uniform,
    Weibull,
)
from gsmp.laws.poisson_process import PoissonProcess
from gsmp.model import Model
from gsmp.models.activities import activity_network, project_graph
from gsmp.models.annotation import annotate
from gsmp.models.examples import example
from gsmp.models.loading import load, loads
from gsmp.models.markov import markov_chain
from gsmp.models.queueing import queueing_network
from gsmp.models.tables import read_column, read_log
from gsmp.runs import Regenerative, SteadyState, Terminating
from gsmp.schedules import Schedule

__all__ = [
    "APA",
    "IPA",
    "RPA",
    "SPA",
    "SPSA",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Branch",
    "ClockReading",
    "Comparison",
    "CustomLaw",
    "Derivative",
    "Deterministic",
    "Dual",
    "Empirical",
    "Erlang",
    "Estimate",
    "Estimator",
    "Explanation",
    "Exponential",
    "FiniteDifference",
    "Gamma",
    "Geometric",
    "GsmpError",
    "InputUncertainty",
    "KieferWolfowitz",
    "LikelihoodRatio",
    "Lognormal",
    "Measure",
    "MethodError",
    "Mixture",
    "Model",
    "ModelError",
    "Normal",
    "Observer",
    "Optimum",
    "Pareto",
    "Pert",
    "Poisson",
    "PoissonProcess",
    "RandomDirections",
    "Regenerative",
    "Result",
    "RobbinsMonro",
    "Sample",
    "Schedule",
    "SecondDerivatives",
    "Simulation",
    "SimulationError",
    "SimultaneousPerturbation",
    "SteadyState",
    "Sweep",
    "Tangent",
    "Terminating",
    "Trace",
    "Transition",
    "Triangular",
    "Truncated",
    "Uniform",
    "WeakDerivative",
    "Weibull",
    "WhatIf",
    "activity_network",
    "annotate",
    "by_period",
    "compare",
    "count",
    "draw",
    "elapsed",
    "estimate",
    "example",
    "exp",
    "explain",
    "final",
    "from_simpy",
    "if_",
    "input_uncertainty",
    "integral",
    "job_log",
    "largest",
    "listing",
    "load",
    "loads",
    "log",
    "markov_chain",
    "maximum",
    "mean",
    "member",
    "minimum",
    "now",
    "optimize",
    "percentile",
    "plot",
    "processes",
    "project_graph",
    "quantile",
    "queueing_network",
    "rate",
    "read_column",
    "read_log",
    "record",
    "replay",
    "second_derivatives",
    "sqrt",
    "sweep",
    "time_average",
    "total",
    "what_if",
    "where",
]
