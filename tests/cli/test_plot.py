import networkx
import numpy as np
import pytest
from matplotlib.figure import Figure
from support.command import DATA

import gsmp
from gsmp import plot
from gsmp.cli.series import band

MODEL, RUN, SAME = (
    gsmp.example("mm1"),
    gsmp.Regenerative("n == 0", cycles=400),
    {"seed": 1, "engine": "simpy"},
)


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.subplots()
    figure.draw_without_rendering()  # a label that matplotlib cannot set fails only here


@pytest.fixture(scope="module")
def result():
    return gsmp.estimate(MODEL, RUN, method="ipa", **SAME)


def test_elasticities_are_ranked_and_names_stay_text(ax):
    graph = networkx.DiGraph([("$\\nonsense$", "long")])
    networkx.set_node_attributes(graph, {"$\\nonsense$": 1.0, "long": 3.0}, "duration")
    found = gsmp.estimate(
        gsmp.activity_network(graph, law="fixed"), gsmp.Terminating(8), method="ipa", **SAME
    )
    assert plot.elasticities(found, ax=ax) is ax
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.75, 0.25])
    assert ax.get_yticklabels()[0].get_text() == "long"


def test_convergence_ends_at_the_estimate_and_its_interval(result, ax):
    slope, found = result["sojourn"].gradient["theta"], band(result, "sojourn", "theta")
    assert (found.share[-1], found.low[-1], found.high[-1]) == pytest.approx((1, *slope.ci))
    assert plot.convergence(result, "sojourn", "theta", ax=ax).lines[0].get_ydata()[-1] == pytest.approx(
        slope.value
    )


def test_a_path_follows_the_trace(ax):
    simulation = gsmp.Simulation(MODEL, seed=1)
    trace = simulation.attach(gsmp.Trace())
    simulation.env.run(until=10)
    assert plot.path(trace, ax=ax).lines[0].get_xydata().tolist() == [
        [t.time, t.state["n"]] for t in trace.transitions
    ]


def test_the_tangent_has_the_gradients_slope(ax):
    curves = gsmp.what_if(MODEL, RUN, grid={"theta": [0.52, 0.48, 0.5]}, **SAME)
    x, y = plot.what_if(curves, "sojourn", ax=ax).lines[-1].get_data()
    assert np.diff(y) / np.diff(x) == pytest.approx(curves.nominal["sojourn"].gradient["theta"].value)


def test_a_comparison_has_a_point_for_each_method(ax):
    compared = gsmp.compare(MODEL, RUN, methods=["ipa", "lr"], of="number", wrt="lam", **SAME)
    values = [entry.derivative.value for entry in compared.gradients["number"]["lam"].values()]
    assert list(plot.comparison(compared, ax=ax).lines[0].get_xdata()) == values


def test_a_history_shows_each_step(ax):
    best = gsmp.optimize(
        MODEL, RUN, minimize="cost", bounds={"theta": (0.1, 0.7)}, method="ipa", budget=1e4, **SAME
    )
    steps = [step.parameters["theta"] for step in best.history]
    assert list(plot.history(best, "theta", ax=ax).lines[0].get_ydata()) == steps


def test_a_network_runs_left_to_right_and_is_darkest_where_critical(ax):
    graph = gsmp.project_graph(DATA / "projects/shed.csv")
    found = gsmp.estimate(gsmp.activity_network(graph), gsmp.Terminating(40), method="none", **SAME)
    (dots,) = plot.network(gsmp.annotate(graph, found), ax=ax).collections
    x = dict(zip(graph, dots.get_offsets()[:, 0], strict=True))
    light = dict(zip(graph, dots.get_facecolors()[:, :3].sum(axis=1), strict=True))
    assert all(x[before] < x[after] for before, after in graph.edges)
    assert light["D"] == min(light.values()) < light["B"]
    with pytest.raises(gsmp.ModelError, match="annotate"):
        plot.network(graph)


def test_what_cannot_be_drawn_is_named(result):
    with pytest.raises(gsmp.ModelError, match="did you mean 'sojourn'"):
        plot.elasticities(result, "sojurn")
    with pytest.raises(gsmp.ModelError, match="stored result"):
        plot.convergence(gsmp.Result.from_json(result.to_json()))
    with pytest.raises(gsmp.ModelError, match="Optimum"):
        plot.history(result)
