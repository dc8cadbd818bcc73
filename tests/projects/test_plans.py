"""Plans as scheduling programs and planners keep them give the duration worked out by hand, or a refusal."""

import io
import json
import re
import zipfile
from pathlib import Path

import networkx as nx
import openpyxl
import pytest
from openpyxl.styles import Alignment, Font
from support.command import command
from support.plans import schedule

import gsmp
from gsmp.cli.spreadsheet import csv_text
from gsmp.errors import ModelError

DATA = Path(__file__).parents[1] / "data/projects"
HEAD = "ID,Predecessors,Duration"


@pytest.fixture
def save(tmp_path):
    def write(content):
        """Text has a bar for each new line."""
        if isinstance(content, str):
            (tmp_path / "plan.csv").write_text(content.replace("|", "\n"), "utf-8")
            return tmp_path / "plan.csv"
        content.save(tmp_path / "plan.xlsx")
        return tmp_path / "plan.xlsx"

    return write


def book_of(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book, book.active


def run(path, replications=2, **options):
    model = gsmp.load(path, quantiles=[], **options)
    return gsmp.estimate(model, gsmp.Terminating(replications), method="none", engine="simpy", seed=1)


def check(path, days, warning, **options):
    """By the independent schedule of the graph, which is quick; `warning` is a phrase, or None for none."""
    graph = gsmp.project_graph(path, **options)
    gsmp.activity_network(graph)
    durations = {task: value for task, value in graph.nodes(data="duration") if value is not None}
    assert schedule(graph, durations)[0] == pytest.approx(days)
    assert warning in graph.graph["warnings"] if warning else not graph.graph["warnings"]


def test_ms_project():
    result = run(DATA / "ms_project.csv", law="fixed")
    assert result["duration"].value == 19.5
    assert list(result.parameters) == ["2", "3", "5", "7", "8", "9"]
    for phrase in (
        "days of 8 hours, with weeks of 5 days",
        "inactive, and left out: 8",
        "their tasks: 2, 3, 6",
    ):
        assert phrase in " ".join(result.warnings)
    assert run(DATA / "ms_project.csv", hours_per_day=4, days_per_week=6)["duration"].value == 21


def test_ganttproject():
    check(DATA / "ganttproject.csv", 14, "have no effect on the result: 'Begin date', 'End date';")


@pytest.mark.parametrize("shown_by", ["indent", "group"])
def test_smartsheet_counts_rows_and_groups_them(save, shown_by):
    book, sheet = book_of(
        ["Task Name", "Duration", "Predecessors"],
        *(["Plan", "3.5d"], ["Ask", "1d 4h"], ["Write", "2d", 2], []),
        *(["Do", "6d", "1FS +1d"], ["Make", "1w"], ["Test", "1d", "6"]),
    )
    for row in (3, 4, 7, 8):
        if shown_by == "indent":
            sheet.cell(row, 1).alignment = Alignment(indent=1)
        else:
            sheet.row_dimensions[row].outlineLevel = 1
    check(save(book), 10.5, "counted from 1 under the header")


@pytest.mark.parametrize(
    ("text", "days", "warning"),
    [
        # Summaries: P holds a and b in series, and Q follows it and holds c.
        (f"{HEAD},WBS|P,,9,1|a,,2,1.1|b,a,3,1.2|Q,P,9,2|c,,4,2.1", 9, "by the column 'WBS'"),
        (f"{HEAD},Level|P,,,1|a,,2,2|b,a,3,2|Q,P,,1|c,,4,2", 9, "by the column 'Level'"),
        (f"{HEAD},Parent|P,,,|a,,2,P|b,a,3,P|c,,4,Q|Q,P,,", 9, "by the column 'Parent'"),
        (f"{HEAD},Name|P,,5,One|a,,2,   x|b,a,3,\"   y, z\"|Q,P,4,Two|c,,4,   w", 9, "indentation of 'Name'"),
        (f"{HEAD},Phase,Name|P,,5,One,|a,,2,,x|b,a,3,,y|Q,P,4,Two,|c,,4,,w", 9, "by the column 'Phase'"),
        (f"{HEAD}|1.0,,5|1.1,,2|1.2,1.1,3|2.0,1.0,4|2.1,,4", 9, "numbering of 'ID'"),
        ("WBS,Predecessors,Duration|0,,99|1,,2|2,1,3", 5, "their tasks: 2"),
        (f"Name,{HEAD}|Start,s,,7|Phase,,,9|  x,a,s,2|  y,b,a,3", 12, None),
        (f"{HEAD},Summary|P,,99,Yes|a,,2,No", 2, "summaries, and were skipped: 2"),
        (f"{HEAD},Name|P,,5,1 One|a,,2,1.1 x|b,a,3,1.2 y|Q,P,4,2 Two|c,,4,2.1 z", 9, "numbering of 'Name'"),
        (f"{HEAD},Name|P,,5,One|a,,2,- x|b,a,3,- y|Q,P,4,Two|c,,4,- z", 9, "bullets in 'Name'"),
        (f"{HEAD},Name|P,,5,One|a,,2,x|b,a,3,y|Q,P,4,Phase 2|c,,4,z", 9, "read as tasks: 2, 5;"),
        (f"{HEAD},Level|a,,2,1|b,,5,2|c,a,4,2", 6, "'Level'"),
        (f"{HEAD},Name|1,,2,a|2,,3,b|3,,5,Phase 1 subtotal", 3, "looks like a total"),
        # Signs of an outline that are none.
        (f"{HEAD}|1,,5|1.1,1,2|2,1.1,1", 8, "so every row is read as a task"),
        ("WBS,Predecessors,Duration|0,,9|1,0,2", 11, None),
        (f"{HEAD},Name|a,,5,Dig|b,,2, Fill", 5, "one space may be a slip"),
        (f"{HEAD},Level|a,,5,3|b,,2,1|c,,1,2", 5, "'Level'"),
        (f"{HEAD},Name|a,,5,Dig|,,,   by hand|b,a,2,Fill", 7, None),
        (f"{HEAD},Start,Finish|1,,3,1/6/25,1/8/25|2,,1,1/6/25,1/6/25|3,2,2,1/7/25,1/8/25",
         3, "look like summaries"),
        # Links.
        *(
            (f'{HEAD}|1,,4 days|2,"{link}",2 days', days, None)
            for link, days in {
                "1FS+2 days": 8, "1 FS + 2d": 8, "1+2d": 8, "1-1d": 5, "1SS+3 days?": 5, "1ss": 4,
                "1 (FF+1d)": 5,
                "1SF+5d": 5, "1SS+75%": 5, "1FS-25%": 5, "1FS-9 days": 4, "1FS+1,5 days": 7.5, "1: FS 2": 8,
                "1-FS=P-1D": 5, "1-SS>P3D": 5, "1FS+2": 8, "1SS+1d,1FF+3d": 7,
            }.items()
        ),
        (f'{HEAD},Type,Lag|A,,4,,|B,,1,,0|C,"A,B",2,"SS,FS","3,1"', 5, None),
        (f"{HEAD},Link type,Lag (%)|A,,4,,|B,A,2,Start to Start,75", 5, None),
        (f"{HEAD},Successors|A,,4,B|B,ASS+3,2,", 5, None),
        ("ID,Duration,Pred 1,Lag 1,Pred 2,Lag 2|A,4|B,1|C,1,A,0,B,5", 7, None),
        ("WBS,Predecessors,Duration|1,,9|1.1,,9|2,,1|3,2,1", 9, "not to the rows"),
        ('Name,Predecessors,Duration,Notes|a,,1,"two|lines"|b,,2,|c,2,4,', 6, "counted from 1"),
        # Units.
        (f"{HEAD}|A,,4 hours|B,A,2 days|C,B,1 wk|D,C,1 mon|E,D,120 mins", 27.75, "months of 20 days"),
        (f"{HEAD} (weeks)|A,,2|B,AFS+3d,4 h", 13.5, "days of 8 hours"),
        (f"{HEAD}|,,hours|A,,4|B,AFS+1d,8", 2.5, "days of 8 hours"),
        (f"{HEAD},Unit|A,,2,Weeks|B,A,3,working days|C,B,4,h", 13.5, "days of 8 hours"),
        (f"{HEAD}|A,,2 wks|B,A,3 wks", 5, None),
        (f"{HEAD}|A,,2 days|B,A,3", 5, "no unit is taken to be in days"),
        (f"{HEAD}|A,,1 day|B,AFS+7 edays,e14d", 16, "elapsed day counts as 5/7"),
        (f"{HEAD}|A,,PT12H0M0S|B,A,1d", 2.5, "days of 8 hours"),
        (f"{HEAD} (8 hour days)|A,,2|B,AFS+2d,1", 5, None),
        (f"{HEAD} (sprints)|A,,2|B,AFS+2d,1", 5, "no unit is taken to be in days"),
        (f"{HEAD},Qty,Unit|A,,2,40,hr|B,A,1,3,day", 3, "'Qty', 'Unit'"),
        (",,Duration (weeks)|ID,Predecessors,Days|A,,2|B,AFS+1d,1", 4, None),
        (f"All durations in weeks|{HEAD}|A,,2|B,AFS+1d,1", 16, "weeks of 5 days"),
        # Other columns.
        (f"{HEAD},Name|Groundwork|1,,1,a|2,1,2,b", 3, "as headings: 'Groundwork'"),
        (f"{HEAD},Optimistic,Most likely,Pessimistic|A,,5,0,0,0", 5, "the duration is used: row 2"),
        (f"{HEAD},Active|A,,1,Yes|B,A,9,No|C,B,9,no|D,C,2,", 3, "inactive, and left out: 3, 4"),
        (f"{HEAD},Active,Level|A,,1,1,1|P,A,9,0,1|b,,9,1,2|D,P,2,1,1", 3, "left out: 3, 4"),
        (f"{HEAD},Milestone|A,,1,No|B,A,,Yes", 1, None),
        (f"{HEAD},Weather,Owner,% Complete|A,,1,1.5,Ann,0%", 1, "on the result: 'Weather';"),
        (f"{HEAD},% Complete|A,,1,50%", 1, "'% Complete'"),
        (f"{HEAD},Probability,Impact|A,,1,4,5", 1, "'Probability', 'Impact'"),
        (f"{HEAD},Probability,Impact ($)|A,,1,0.2,5000", 1, "'Probability', 'Impact ($)'"),
        (f"{HEAD},Name|1,,1,a|2,,,|3,1,2,b", 3, None),
        (f"{HEAD}|1,,2 dys|2,1FS+3 dys,1 dy|3,2,~0", 6, None),
    ],
)  # fmt: skip
def test_plan(save, text, days, warning):
    check(save(text), days, warning)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEAD}|A,,1|B,,1|C,AB,1", "row 4.*unknown activity 'AB'; if these are several ids, put commas"),
        (f"{HEAD}|Dig,,1|Fill,,1|C,Dig/Fil,1", "unknown activity 'Dig/Fil'$"),
        ("Task Name,Duration,Predecessors|A,2d,|B,3d,1|C,1d,#REF", "^[^\n]*row 4.*'#REF'; .* was deleted$"),
        (f'{HEAD}|1,,1|2,,1|3,"1,2...",1', "row 4.*cut this list short"),
        (f"{HEAD}|T10,,1|T11,T12,1", "unknown activity 'T12'$"),
        (f"{HEAD}|1.1,,1|1.2,,1|1.3,1.1+1.2,1", "put commas between them"),
        (f"{HEAD}|A,,1|D,,1|C,AFS+1 D,1", "may be one link or two"),
        (f"{HEAD},Prob,Impact|A,,2,0.5,2|B,,2,30,2", "0.5 may be a share or a percentage"),
        (f"{HEAD},Parent|A,,2,B|B,,2,A", "its own summary"),
        (f"{HEAD}|A,,1|B,AFS+2 moons,1", "row 3.*'2 moons' is not a number"),
        ("ID;Predecessors;Duration|1;;1|5;;1|6;1FS+1,5;1", "may be one link or two"),
        (f"{HEAD},Lag|A,,1,2", "row 2, column 'Lag': there is a lag and no link"),
        (f"{HEAD},Link type|A,,1,|B,A,1,soon", "row 3.*'soon' is no kind of link"),
        (f"{HEAD},WBS|P,,1,1|a,P,1,1.1", "row 3.*linked to one of its own tasks"),
        (f"{HEAD},WBS|P,,1,1|a,,1,01.01.2025", "turned this number into a date"),
        (f"{HEAD},Summary|P,,1,Yes|a,P,1,No", "row 2 is a summary with links"),
        (f"{HEAD}|A,,4 h|B,A,2", "row 3.*'2' has no unit"),
        (f"{HEAD}|A,,4|B,AFS+2h,2", "'4' has no unit"),
        (f"{HEAD}|A,,2w|B,A,3m", "row 3.*minutes or months"),
        (f'{HEAD} (h)|A,,"gamma(2, 3)"|B,A,1 day', "row 2.*a law must be written in days"),
        (f"{HEAD},Unit|A,,2,days|B,A,3,sprints", "row 3.*unknown unit 'sprints'"),
        (f"{HEAD},Active|A,,2,yes|B,A,3,maybe", "row 3.*neither yes nor no"),
        (f"{HEAD},Distribution|A,,2,normal|B,A,3,trigen", "row 3.*unknown law 'trigen'"),
        (f"{HEAD},SD,Law|A,,2,2,uniform", r"row 2\).*cannot have the standard deviation 2"),
        (f"{HEAD},Risk probability,Risk impact|A,,2,0.5,|B,A,1,0,0", "row 2.*a probability and no impact"),
        (f"{HEAD},Risk probability,Risk impact|A,,2,0.5,20%", "row 2.*not a percentage"),
        (f"{HEAD},Risk probability (%),Risk impact|A,,2,0.5,2", "a share or a percentage"),
        (f"{HEAD},Prob,Impact,WBS|P,,2,0.5,2,1|a,,1,,,1.1", "row 2 is a summary, and cannot have a risk"),
    ],
)
def test_refusal(save, text, message):
    with pytest.raises(ModelError, match=message):
        gsmp.load(save(text))


def test_options_say_which_column_is_which(save):
    path = save("Nr.;Vorgang;Dauer;Time;Vorgänger|1;a;2;9;|1.1;b;1,5;9;|2;c;4;9;1")
    columns = {"duration": "Dauer", "predecessors": "vorgänger", "name": 2}
    check(path, 5.5, "on the result: 'Time'", columns=columns)
    check(path, 6, "'Time'", columns=columns | {"outline": None})
    for wrong, message in (
        ({"length": "Dauer"}, "unknown kind of column"),
        ({"duration": "Daur"}, "'Dauer'"),
    ):
        with pytest.raises(ModelError, match=message):
            gsmp.load(path, columns=wrong)


def test_min_beside_max_is_no_unit(save):
    titles = "Duration (min),Duration (likely),Duration (max)"
    graph = gsmp.project_graph(save(f"ID,Predecessors,{titles}|A,,1,2,6|B,AFS+1d,1,2,6"))
    assert graph.nodes["A"] == {"row": 2, "optimistic": 1, "most_likely": 2, "pessimistic": 6}


@pytest.mark.parametrize("law", ["Normal", "Log-normal", "Gamma", "Uniform", "Triangle", "Beta PERT", ""])
def test_a_law_has_the_mean_and_deviation_of_its_row(save, law):
    path = save(f"{HEAD},Std Dev,Distribution|A,,1 wk,8 h,{law}")
    model = gsmp.load(path, criticality=False)
    model.measure("square", (model.measures["duration"] - 5) ** 2)
    result = gsmp.estimate(model, gsmp.Terminating(3_000), method="none", engine="simpy", seed=1)
    for name, exact in (("duration", 5), ("square", 1)):
        assert abs(result[name].value - exact) < 4 * result[name].stderr < 0.15


@pytest.mark.parametrize(
    ("title", "cell"), [("Risk probability", "0.3"), ("Risk probability", "30%"), ("Probability (%)", "30")]
)
def test_a_risk(save, title, cell):
    model = gsmp.load(save(f"{HEAD} (days),{title},Impact (weeks)|A,,4,{cell},2|B,A,1,,"))
    assert model.parameters == {"A": 4, "B": 1, "A.risk_impact": 10, "A.risk_probability": 0.3}


def test_what_a_workbook_shows_counts(save):
    book, sheet = book_of(
        ["ID", "Predecessors", "Duration", "Probability (%)", "Impact"],
        *(["A", None, 1, 0.3, 2], [], ["B", "A", 1], ["C", None, 9]),
    )
    sheet.merge_cells("B4:B5")
    sheet["C2"].number_format, sheet["D2"].number_format = '0 "weeks"', "0%"
    for cell in ("C4", "C5", "E2"):
        sheet[cell].number_format = '0" days"'
    sheet["A5"].font = Font(strike=True)
    check(save(book), 14, "struck through, and were read all the same: 5")
    assert gsmp.load(save(book)).parameters["A.risk_probability"] == 0.3


@pytest.mark.parametrize("is_computed", [False, True])
def test_a_formula_that_stores_0_counts_only_if_it_was_computed(save, is_computed):
    book, _ = book_of(HEAD.split(","), ["A", None, 5], ["B", "A", "=C2-5"])
    book.calculation.fullCalcOnLoad = not is_computed
    path, out = save(book), io.BytesIO()
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(out, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>"))
    path.write_bytes(out.getvalue())
    if is_computed:
        check(path, 5, None)
    else:
        with pytest.raises(ModelError, match=r"row 3, column 'Duration': a formula with no saved value"):
            gsmp.load(path)


def test_names_stand_beside_ids():
    model = gsmp.load(DATA / "ms_project.csv", law="fixed")
    result = gsmp.estimate(model, gsmp.Terminating(2), method="ipa", engine="simpy", seed=1)
    assert "7 (Plaster)" in repr(result) and "7.criticality (Plaster)" in result._repr_html_()
    assert json.loads(result.to_json())["labels"]["7"] == "Plaster"
    assert repr(gsmp.Result.from_json(result.to_json())) == repr(result)
    assert csv_text(result).count('"Plaster"') == 2


def test_a_graph_of_rates_gets_advice_about_queues(tmp_path):
    graph = nx.DiGraph([("desk", "till", {"probability": 1.0})])
    graph.add_nodes_from(graph.copy(), service_rate=2.0)
    nx.write_graphml(graph, tmp_path / "shop.graphml")
    with pytest.raises(ModelError, match=r"queueing network.*'service_rate'.*exponential\(rate=2\)"):
        gsmp.load(tmp_path / "shop.graphml")


def test_the_command_takes_the_options_and_names_the_tasks(save):
    path = save("Nr,Was,Dauer,Davor|1,Dig,6 h,|2,Fill,1 wk,1")
    options = "--column duration=Dauer --column predecessors=Davor --column name=Was --column outline=none"
    options += " --hours-per-day 6 --days-per-week 4 --replications 2 --engine simpy"
    found = json.loads(command("run", path, *options.split(), "--json").out)
    assert found["measures"]["duration"]["value"] == 5
    assert re.search(r"\n +2 +Fill\n", command("sweep", path, *options.split(), "--grid", "2=1,2").out)
