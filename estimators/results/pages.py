"""A result as a page: in brief, to fit one screen, or in full."""

from __future__ import annotations

from dataclasses import replace

from gsmp.estimators.results import networks, projects
from gsmp.estimators.results.display import Page, fitted, headline, left_out, shortened
from gsmp.estimators.results.findings import Findings, differentiated, ranked_measures
from gsmp.estimators.results.tables import gradient_table, measures_table

_COLUMNS = 4  # of estimates, which is what a screen has room for
_FEWEST_PARAMETERS, _WIDEST_LABEL = 3, 30


def full_page(result: Findings, most: int | None, see_all: str) -> Page:
    """The answer in words, the measures, and a table for each gradient; no list longer than `most`."""
    names, moving = list(result), differentiated(result)
    if most is not None and len(names) > most:
        names = ranked_measures(result)[:most]
    page: Page = [headline(result), *answer(result), measures_table(result, names)]
    page += [gradient_table(result, [name], most) for name in moving[:most]]
    slopes = sum(len(list(result[name].gradient)[:most]) for name in moving[:most])
    return page + _ending(result, len(names), slopes, see_all)


def brief_page(result: Findings, see_all: str) -> Page:
    build = {"project": _project, "": _general}.get(result.subject.kind, _network)
    labels = {key: shortened(label, _WIDEST_LABEL) for key, label in result.labels.items()}
    result = replace(result, labels=labels)

    def page(rows: int) -> Page:
        body, measures, slopes = build(result, rows)
        return [headline(result), *body, *_ending(result, measures, slopes, see_all)]

    return fitted(page)


def answer(result: Findings) -> list[str]:
    """The sentences that a reader wants first, where the kind of model is known."""
    if not result.subject.kind:
        return []
    return projects.outlook(result) if result.subject.kind == "project" else networks.diagnosis(result)


def _general(result: Findings, rows: int) -> tuple[Page, int, int]:
    """The body of a page, and how many measures and derivatives it shows."""
    names = list(result) if len(result) <= rows else ranked_measures(result)[:rows]
    gradients, slopes = _gradients(result, differentiated(result), rows)
    return [measures_table(result, names), *gradients], len(names), slopes


def _project(result: Findings, rows: int) -> tuple[Page, int, int]:
    tasks, slopes = projects.task_table(result, rows), 0
    page: Page = ["", *projects.outlook(result), *[tasks] * bool(tasks.rows)]
    if projects.drivers(result):
        slopes = len(tasks.rows)
    else:
        gradients, slopes = _gradients(result, differentiated(result), rows)
        page += gradients
    own, count = _own_measures(result, projects.told(result), rows)
    critical = projects.tasks_shown(result, rows)
    return page + own, count + critical + 1 + len(projects.quantiles(result)) + ("late" in result), slopes


def _network(result: Findings, rows: int) -> tuple[Page, int, int]:
    places = networks.place_table(result, networks.kinds_of(result)[:_COLUMNS], 2 * rows)
    own, count = _own_measures(result, networks.told(result), rows)
    gradients, slopes = _gradients(result, networks.by_interest(result), rows)
    cells = sum(bool(cell) for row in places.rows for cell in row[1:])
    return [places, *networks.diagnosis(result), *own, *gradients], count + cells, slopes


def _own_measures(result: Findings, told: set[str], rows: int) -> tuple[Page, int]:
    names = [name for name in result if name not in told][:rows]
    return [measures_table(result, names)] * bool(names), len(names)


def _gradients(result: Findings, measures: list[str], rows: int) -> tuple[Page, int]:
    """About `rows` derivatives, shared among the first measures."""
    if not measures:
        return [], 0
    parameters = max(len(result[name].gradient) for name in measures)
    each = min(parameters, max(_FEWEST_PARAMETERS, rows // len(measures)))
    table = gradient_table(result, measures[: max(1, rows // each)], each)
    return [table], len(table.rows)


def _ending(result: Findings, measures: int, slopes: int, see_all: str) -> Page:
    """What the page has left out, and every warning."""
    counts = {
        "measure": len(result) - measures,
        "derivative": sum(len(measure.gradient) for measure in result.values()) - slopes,
    }
    return [*left_out(counts, see_all), *(f"warning: {warning}" for warning in result.warnings)]
