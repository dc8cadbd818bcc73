"""Laws fitted to observations by maximum likelihood."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gsmp.errors import ModelError, unknown
from gsmp.laws import LAWS
from gsmp.laws.empirical import as_list, finite_numbers

if TYPE_CHECKING:
    from gsmp.laws.likelihoods import Data, Likelihood

_IRREGULAR = ("uniform", "triangular", "pert")
_COUNTS = ("poisson", "geometric", "bernoulli")
_ON_EDGE = "the estimate is at an end of its range, where a covariance of 0 understates its error"
_OTHER_FORMS = {"exponential": ("rate",), "lognormal": ("mean", "sd")}


class Observations(list[float]):
    """Values from a file, which know where the first 0 stands in it, and the first empty cell."""

    first_zero = first_gap = ""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted law. `values` has every argument that the law takes, and orders the rows of `covariance`.

    `covariance` is the inverse of the Fisher information over `size`. Its rows are 0 for an argument that
    was given, and for Erlang's k.
    """

    law: str
    values: dict[str, float]
    covariance: Data
    size: int
    warnings: list[str]

    def __str__(self) -> str:
        shown = [
            f"{name}={value:.6g}" + (f" ± {variance**0.5:.2g}" if variance else "")
            for (name, value), variance in zip(self.values.items(), self.covariance.diagonal(), strict=True)
        ]
        head = f"{self.law}({', '.join(shown)}) from {self.size} observations"
        return "\n".join([head, *(f"warning: {warning}" for warning in self.warnings)])


def fit(law: str, data: Iterable[float], *, arguments: Iterable[str] | None = None, **known: float) -> Fit:
    """Fit the law of that name to independent observations, given in the order in which they were made.

    `known` is `scale` for pareto, which needs it, or `k` for erlang, which otherwise takes the likeliest.
    `arguments` picks a law's other form: `["rate"]` for exponential, `["mean", "sd"]` for lognormal.
    """
    import numpy as np

    from gsmp.laws.goodness import doubts

    likelihood = _likelihood(law)
    _check_known(law, likelihood, known)
    other_form = arguments is not None and _is_other_form(law, likelihood, arguments)
    x = np.array(finite_numbers(data, f"fitting {law}"))
    if isinstance(data, Observations) and data.first_zero and not likelihood.holds(np.zeros(1)).all():
        raise ModelError(
            f"fitting {law}: {data.first_zero}: a value must be {likelihood.support}, got 0. "
            "If it was rounded, give the option resolution, such as --resolution 1; "
            "if nothing was measured, empty the cell"
        )
    _check_data(law, likelihood, x, known)
    try:
        with np.errstate(all="raise", under="ignore"):
            estimates, spread = likelihood.estimate(x, **known)
            values = {
                name: int(value) if name == "k" else float(value)
                for name, value in zip(likelihood.arguments, estimates, strict=True)
            }
            LAWS[law](**values)
            on_edge = law in _COUNTS and not np.any(spread)
            warnings = [_ON_EDGE] if on_edge else doubts(law, likelihood, x, values)
            values, jacobian = _reparametrised(law, values) if other_form else (values, np.eye(len(values)))
            covariance = jacobian @ np.array(spread, dtype=float) @ jacobian.T / len(x)
            if not on_edge and np.count_nonzero(covariance.diagonal()) < len(values) - bool(likelihood.known):
                raise ArithmeticError("a variance rounds to 0")
    except (ArithmeticError, ValueError) as error:
        raise ModelError(
            f"fitting {law}: values from {x.min()} to {x.max()} are too extreme or too alike ({error})"
        ) from None
    return Fit(law, values, covariance, len(x), warnings)


def _likelihood(law: str) -> Likelihood:
    from gsmp.laws.likelihoods import LIKELIHOODS

    if not isinstance(law, str):
        raise ModelError(f"fit takes the name of a law, such as 'gamma', got {law!r}")
    if law in LIKELIHOODS:
        return LIKELIHOODS[law]
    if law not in LAWS:
        raise ModelError(unknown("law", law, LIKELIHOODS))
    why = ": its arguments move the ends of its support, so their estimates have no Fisher information"
    raise ModelError(
        f"{law} cannot be fitted{why if law in _IRREGULAR else ''}; choose from {', '.join(LIKELIHOODS)}"
    )


def _check_known(law: str, likelihood: Likelihood, known: dict[str, float]) -> None:
    for name, value in known.items():
        if name != likelihood.known:
            only = f"only {likelihood.known}" if likelihood.known else "no argument"
            raise ModelError(f"fitting {law}: {only} can be given as known, got {name}")
        if not isinstance(value, numbers.Real):
            raise ModelError(f"fitting {law}: {name} must be a number, got {value!r}")
        try:
            LAWS[law](**dict.fromkeys(likelihood.arguments, 1.0) | known)
        except ModelError:
            rule = "a whole number from 1 to 1e12" if name == "k" else "finite and above 0"
            raise ModelError(f"fitting {law}: {name} must be {rule}, got {value!r}") from None
    if law == "pareto" and not known:
        raise ModelError(
            "fitting pareto needs scale=, the least possible value: "
            "it is the end of the support, so its estimate has no Fisher information"
        )


def _check_data(law: str, likelihood: Likelihood, x: Data, known: dict[str, float]) -> None:
    holds, support = likelihood.holds(x), likelihood.support
    if "scale" in known:
        holds, support = x >= known["scale"], f"at least the scale, {known['scale']}"
    if not holds.all():
        first = int(holds.argmin())
        raise ModelError(f"fitting {law}: value {first + 1} must be {support}, got {x[first]:.15g}")
    if len(x) < 2:
        raise ModelError(f"fitting {law}: at least 2 values are needed, got 1")
    needs_spread = len(likelihood.arguments) - len(known) > 1
    at_start = law in ("exponential", "pareto") and x[0] == known.get("scale", 0)
    if x.min() == x.max() and (needs_spread or at_start):
        raise ModelError(f"fitting {law}: all {len(x)} values are {x[0]:g}; use deterministic({x[0]:g})")


def _is_other_form(law: str, likelihood: Likelihood, arguments: Iterable[str]) -> bool:
    wanted = tuple(as_list(arguments, f"fitting {law}: arguments"))
    forms = [likelihood.arguments, *([_OTHER_FORMS[law]] if law in _OTHER_FORMS else [])]
    if wanted not in forms:
        offered = " or ".join(str(list(form)) for form in forms)
        raise ModelError(f"fitting {law}: arguments must be {offered}, got {list(wanted)}")
    return wanted != likelihood.arguments


def _reparametrised(law: str, values: dict[str, float]) -> tuple[dict[str, float], Data]:
    """The values of the law's other arguments, and their Jacobian in the fitted ones."""
    import numpy as np

    if law == "exponential":
        return {"rate": 1 / values["mean"]}, np.array([[-1 / values["mean"] ** 2]])
    mu, sigma = values.values()
    mean = math.exp(mu + sigma**2 / 2)
    sd = mean * math.sqrt(math.expm1(sigma**2))
    return {"mean": mean, "sd": sd}, np.array([[mean, sigma * mean], [sd, sigma * (2 * sd + mean**2 / sd)]])
