"""Gaivoronski, Shi and Sreenivas (1992), Figures 1 and 4: the term that APA adds to a biased IPA."""

from __future__ import annotations

from collections.abc import Iterator

import gsmp
from gsmp.cli.papers.figures import WORKERS, Effort, Row, Section, slope_row

# By mu, with lam = 1: the published means of IPA and of IPA + APA.
_FIGURE_1 = {
    10.0: (-1.009080, -0.986696),
    5.0: (-1.040542, -0.936532),
    4.0: (-1.064599, -0.888011),
    3.0: (-1.124196, -0.757079),
    2.5: (-1.189093, -0.562641),
    2.0: (-1.333333, -0.027954),
    1.6: (-1.642933, 1.744694),
    1.4: (-2.042619, 5.174818),
    1.25: (-2.775423, 14.770630),
    1.1: (-5.810129, 102.855843),
}
_FIGURE_4 = {
    10.0: 16.573528,
    5.0: 27.818027,
    3.0: 37.537273,
    2.5: 40.848961,
    2.0: 44.468376,
    1.6: 47.356056,
    1.4: 48.620918,
    1.25: 49.386917,
    1.1: 49.885071,
}


def sections(effort: Effort) -> Iterator[Section]:
    def slope(example: str, measure: str, mu: float, size: int) -> gsmp.Derivative:
        model = gsmp.example(example).with_values(lam=1.0, mu=mu)
        assert isinstance(model.run, gsmp.Terminating)
        return gsmp.estimate(
            model,
            gsmp.Terminating(size, stop=model.run.stop),
            method=gsmp.APA("race", baseline=False),
            wrt="lam",
            seed=effort.seed_for(example, mu),
            engine="compiled",
            workers=WORKERS,
        )[measure].gradient["lam"]

    cycles, rows = effort.pick(750_000, 30_000), []
    for mu, (ipa, total) in _FIGURE_1.items():
        if effort.quick and mu < 2.5:  # so few cycles miss the long ones, which carry the derivative
            continue
        found = slope("birth_death", "length", mu, cycles)
        part = found.parts["ipa"]
        rows += [
            Row(f"mu = {mu:g}, IPA alone", part.value, part.stderr, -1 - 1 / (mu * mu - 1), ipa, "biased"),
            slope_row(f"mu = {mu:g}, IPA + APA", found, 1 / (mu - 1) ** 2 - 1, total),
        ]
    yield Section(
        f"Figure 1, a birth-death cycle: the derivative of its length in lam = 1, from {cycles:,} cycles",
        rows,
        "The exact figure of IPA alone is its own mean, not the derivative.",
    )
    trials = effort.pick(1_000_000, 5_000)
    yield Section(
        f"Figure 4, a race for a prize of 100: the derivative in lam = 1, from {trials:,} trials",
        [
            slope_row(f"mu = {mu:g}", slope("race", "prize", mu, trials), 200 * mu / (1 + mu) ** 2, published)
            for mu, published in _FIGURE_4.items()
        ],
    )
