"""GraphML is read as the graph that it declares, or refused."""

import pytest

import gsmp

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
