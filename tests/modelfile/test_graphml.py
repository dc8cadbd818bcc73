"""GraphML is read as the graph that it declares, or refused."""

import networkx as nx
import pytest

import gsmp
from gsmp.estimators.execution.fingerprint import fingerprint

PLAN = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="d" for="node" attr.name="duration" attr.type="double"><default>2</default></key>
<graph edgedefault="directed">
<node id="dig"/>
<node id="pour"><data key="d">3</data></node>
<edge id="e" source="dig" target="pour"/>
{}
</graph>
</graphml>"""


def loaded(folder, extra):
    (file := folder / "plan.graphml").write_text(PLAN.format(extra))
    return gsmp.load(file, law="fixed")


def test_a_default_counts_as_a_value(tmp_path):
    assert gsmp.estimate(loaded(tmp_path, ""), gsmp.Terminating(2), method="none")["duration"].value == 5


def test_saving_as_utf16_changes_nothing(tmp_path):
    text = '<?xml version="1.0" encoding="utf-8"?>\n' + PLAN.format("").replace("dig", "béton")
    (file := tmp_path / "plan.graphml").write_text(text, "utf-16")
    assert gsmp.load(file).parameters == {"béton": 2, "pour": 3}


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('<node id="dig"/>', "lines 4 and 7: the node 'dig' is declared twice"),
        ('<edge id="e" source="dig" target="pour"/>', "lines 6 and 7: the edge 'e' is declared twice"),
        ('<edge source="pour" target="digg"/>', "line 7: unknown node 'digg'; did you mean 'dig'"),
        ('</graph><graph edgedefault="directed">', "line 7: there is a second graph"),
    ],
)
def test_what_would_be_merged_invented_or_skipped_is_refused(tmp_path, extra, message):
    with pytest.raises(gsmp.ModelError, match=f"plan.graphml: {message}"):
        loaded(tmp_path, extra)


QUEUES = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="s" for="node" attr.name="service" attr.type="string"><default>deterministic(1)</default></key>
<key id="r" for="node" attr.name="arrivals" attr.type="string"><default/></key>
{}
<graph edgedefault="directed">
<node id="a"><data key="r">deterministic(3)</data></node>
<node id="b">{}</node>
<edge source="a" target="b"/>
</graph>
</graphml>"""


def key(name, kind, domain, default):
    return f'<key id="k" {domain} attr.name="{name}" attr.type="{kind}"><default>{default}</default></key>'


@pytest.mark.parametrize(
    ("keys", "data", "both", "second"),
    [
        *((key("servers", "int", at, 2), "", {"servers": 2}, {}) for at in ('for="node"', 'for="all"', "")),
        (key("servers", "int", "", 2), '<data key="k">3</data>', {"servers": 2}, {"servers": 3}),
        (key("servers", "int", "", 2), '<data key="k"/>', {"servers": 2}, {"servers": 1}),
        (key("servers", "int", 'for="edge"', 2), "", {}, {}),
        (key("wait_limit", "double", 'for="graph"', 0.5), "", {"wait_limit": 0.5}, {}),
        (key("discipline", "string", "", "\n  ps\n"), "", {"discipline": "ps"}, {}),
        *((key("servers", kind, "", ""), "", {}, {}) for kind in ("int", "boolean", "string")),
        (
            key("servers", "int", "", 5).replace('"k"', '"j"') + key("servers", "int", 'for="node"', 2),
            "",
            {"servers": 2},
            {},
        ),
    ],
)
def test_a_default_applies_throughout_its_domain_and_an_empty_one_nowhere(tmp_path, keys, data, both, second):
    (file := tmp_path / "network.graphml").write_text(QUEUES.format(keys, data))
    plain = {"service": "deterministic(1)", **both}
    stations = {"a": {**plain, "arrivals": "deterministic(3)", "routing": {"b": 1}}, "b": {**plain, **second}}
    assert fingerprint(gsmp.load(file)) == fingerprint(gsmp.queueing_network(stations))


def test_defaults_count_in_a_graph_that_networkx_read():
    graph = nx.parse_graphml(QUEUES.format(key("servers", "int", 'for="node"', 2), ""))
    plain = {"service": "deterministic(1)", "servers": 2}
    stations = {"a": {**plain, "arrivals": "deterministic(3)", "routing": {"b": 1}}, "b": plain}
    assert fingerprint(gsmp.queueing_network(graph)) == fingerprint(gsmp.queueing_network(stations))
    assert not graph.nodes["b"]
    assert gsmp.activity_network(nx.parse_graphml(PLAN.format(""))).parameters == {"dig": 2, "pour": 3}
