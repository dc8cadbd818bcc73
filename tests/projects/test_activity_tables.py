"""Activity tables as people save them read like a clean one, or are refused at the row."""

import csv
import io
import sys
import zipfile
from pathlib import Path

import openpyxl
import pytest

from gsmp.errors import ModelError
from gsmp.models.activities import project_graph, read_project
from gsmp.models.tables import files, workbooks

SHED = (Path(__file__).parents[1] / "data/projects/shed.csv").read_text("utf-8")
ROWS = list(csv.reader(io.StringIO(SHED)))
ESTIMATES = {
    "A": (1, 2, 6), "B": (2, 4.5, 7), "C": (2.5, 3, 6.5), "D": (3, 4, 8),
    "E": (1, 1.5, 2), "F": (0.5, 1, 4.5), "G": (0, 0, 0),
}  # fmt: skip
ARCS = {tuple(pair) for pair in ["AC", "BD", "CD", "DE", "DF", "EG", "FG"]}
HEAD = "id,predecessors,duration\n"


@pytest.fixture
def save(tmp_path):
    def write(content, name="plan.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def written(delimiter=",", header=ROWS[0], cell=str, **dialect):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, **dialect).writerows([header, *(map(cell, row) for row in ROWS[1:])])
    return out.getvalue()


def workbook(**sheets):
    book, out = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(out)
    return out.getvalue()


def assert_is_shed(graph):
    keys = ("optimistic", "most_likely", "pessimistic")
    assert {node: tuple(data[key] for key in keys) for node, data in graph.nodes(data=True)} == ESTIMATES
    assert set(graph.edges) == ARCS


SAVED = {
    "clean": SHED,
    **{name: SHED.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")},
    "old mac": SHED.replace("\n", "\r"),
    "doubled line ends": SHED.replace("\n", "\r\r\n"),
    "tabs": written("\t"),
    "bars": written("|"),
    "decimal commas": written(";", cell=lambda cell: cell.replace(".", ",")),
    "quoted decimal commas": written(cell=lambda cell: cell.replace(".", ",")),
    "declared delimiter": "sep=;\n" + written(";"),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "padded": written(";", quoting=csv.QUOTE_ALL).replace(";", " ; "),
    "spaces": written(" ", cell=lambda cell: cell or "-"),
    "title": "Activity list; shed\nDuration,in days\n\n" + SHED,
    "empty rows": SHED.replace("\n", "\n,,,,,\n\n"),
    "trailing delimiters": SHED.replace("\n", ",\n"),
    "extra columns": "".join(f"x,{line},7\n" for line in SHED.splitlines()),
    "comment, heading and total": SHED + "# agreed, at last\n,Finishing,,,,\nTotal,,,10,16,34\n",
    "header twice": SHED.replace("E,Roof", SHED.partition("\n")[0] + "\nE,Roof"),
    "row of units": SHED.replace("\n", "\n,,,days,days,days\n", 1),
    "capitals": written(header=["TASK", "WHAT", "DEPENDS ON", "OPT", "MOST", "PESS"]),
    "snake case": written(header=["task_id", "x", "dependencies", "min_days", "likely_days", "max_days"]),
    "remarks": written(header=["Activity", "", "Immediate Predecessor(s)", "a", "m", "b"]),
    "lists by semicolon": SHED.replace('"B,C"', "B;C").replace('"E,F"', "E ; F;"),
    "lists by space": SHED.replace('"B,C"', "b c").replace('"E,F"', "E and F"),
    "lists from pandas": SHED.replace('"B,C"', "\"['B', 'C']\"").replace("site,", "site,[]"),
    "none": SHED.replace("site,", "site,-").replace("timber,", "timber,None"),
    "plain links": SHED.replace('"B,C"', '"BFS,C FS+0 days"'),
    "invisible": SHED.replace("slab,A", "slab,\u200bA\u00a0"),
    "workbook": workbook(notes=[["Task", "list"]], plan=[["Shed"], [], *ROWS]),
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_form_reads_like_the_clean_table(save, form):
    assert_is_shed(project_graph(save(SAVED[form])))


@pytest.mark.parametrize(
    ("text", "arcs"),
    [
        (HEAD + "1,,1\n02,1.0,1\n3,2,1\n", {("1", "02"), ("02", "3")}),
        (HEAD + "1,0,1\n2,1,1\n", {("1", "2")}),
        (HEAD + "0,,1\n1,0,1\n", {("0", "1")}),
        (HEAD + "NA,,1\nB,NA,1\n", {("NA", "B")}),
        (HEAD + "a,,1\nA,a,1\n", {("a", "A")}),
        (HEAD + "#1,,1\n#2,#1,1\n", {("#1", "#2")}),
        (HEAD + "Total,,1\nB,Total,1\n", {("Total", "B")}),
        (HEAD + "T-1,,1\nT-2,T-1,1\n", {("T-1", "T-2")}),
        (HEAD + "Dig in,,1\nDig,,1\nFill,Dig in;Dig,1\n", {("Dig in", "Fill"), ("Dig", "Fill")}),
        ("ID,Task,Predecessors,Duration\n1,A,,1\n2,B,A,1\n", {("A", "B")}),
        ("ID,Task,Predecessors,Duration\n1,A,,1\n2,B,1,1\n", {("1", "2")}),
        ("id,successors,duration\nA,B C,1\nB,,1\nC,,1\n", {("A", "B"), ("A", "C")}),
        ("id,duration,Pred 1,Pred 2\nA,1\nB,1\nC,1,A,B\n", {("A", "C"), ("B", "C")}),
        ("id;predecessors;duration\n1;;1\n2;;1\n3;1,2;1,5\n", {("1", "3"), ("2", "3")}),
    ],
)
def test_references(save, text, arcs):
    assert set(project_graph(save(text)).edges) == arcs


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,250", "2,5"], [1.25, 2.5]),
        (["1,250", "2.5"], [1250, 2.5]),
        (["1.250", "2,5"], [1250, 2.5]),
        (["1.250", "2"], [1.25, 2]),
        (["1 250,5", "1.000.000"], [1250.5, 1e6]),
        (["5 days?", "1 day", "2d", "0"], [5, 1, 2, 0]),
        (["1e2", ".5", "+3", "１２"], [100, 0.5, 3, 12]),
        (["1:00:30", "0:00:01.5"], [3630, 1.5]),
    ],
)
def test_numbers(save, cells, values):
    text = HEAD + "".join(f'T{k},,"{cell}"\n' for k, cell in enumerate(cells))
    assert [duration for _, duration in project_graph(save(text)).nodes(data="duration")] == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "A,C,1\nB,A,1\nC,B,1\nD,C,1\n", r"'A' \(row 2\) -> 'B' \(row 3\) -> 'C' \(row 4\) -> 'A'"),
        (HEAD + "A,,1\nB,B,1\n", r"cycle.*'B' \(row 3\) -> 'B'"),
        (HEAD + "Roof,,1\n\nB,Rof,1\n", "row 4.*unknown activity 'Rof'; did you mean 'Roof'"),
        (HEAD + "A,X,1\nB,Y,1\n", "row 2.*'X'.*\nrow 3.*'Y'"),
        (HEAD + "A,,1\nB,,1\nA,,2\n", "rows 2, 4 have the same id 'A'"),
        (HEAD + "A,,1\n,A,1\n", "row 3 has no id"),
        *((HEAD + f"1,,1\n2,,1\n3,{link},1\n", "row 4.*lag") for link in
          ("1+2", "1 + 2", "1 +2", "1-2")),
        (HEAD + "1,,1\n2,,1\n3,1,2,5\n", "row 4 has 4 cells, not 3; put quotes"),
        ("id,duration,predecessors,notes\nA,1,,\nB,1,,\nC,1,A,B,\n", "row 4 has 5 cells"),
        ("id,duration,predecessors,\nA,1,,\nB,1,,\nC,1,A,B\n", "row 4, column 4: this column has no heading"),
        ("id predecessors duration\nA 1\n", "row 2 has 2 cells, not 3; where spaces"),
        (HEAD + 'A,,1\nB,"A,1\nC,B,1\n', "row 3: a quote is not closed"),
        (HEAD + 'A,,"1,250"\n', "row 2.*may be 1.25 or 1250"),
        ("id;predecessors;duration\nA;;1.250\n", "row 2.*may be 1.25 or 1250"),
        (HEAD + "A,,1:30\n", "row 2.*h:mm:ss"),
        (HEAD + "A,,soon\n", "row 2, column 'duration': 'soon' is not a number"),
        (HEAD + "A,,1e999\n", "row 2.*too large"),
        (HEAD + "A,,-1\n", r"'A' \(row 2\).*from 0"),
        (HEAD + "A,,\n", "row 2 has no duration"),
        (HEAD + "A,#N/A,1\n", "row 2.*unknown activity '#N/A'"),
        (HEAD + "ab,,1\nAB,,1\nC,Ab,1\n", "row 4.*may mean 'ab' or 'AB'"),
        (HEAD + '1,,1\n2,,1\n"1,2",,1\n3,"1,2",1\n', "row 5.*both an id and a list"),
        ("id,predecessors,o,m,p\nA,,3,2,5\n", r"row 2\): needs optimistic <= most likely"),
        ("id,predecessors,o,m,p\nA,,,2,5\n", r"row 2\): the optimistic estimate is missing"),
        ("id,duration\nA,1\n", "no column of predecessors"),
        ("id,predecessors\nA,\n", "no column of durations"),
        ("predecessors,duration\n,1\n", "no column of ids"),
        ("id,predecessors,duration (days),Duration (h)\nA,,1,8\n", "mean the same"),
        ("A,,1\nB,A,2\n", "no header"),
        ("id,duration" + ",pred" * 51 + "\nA,1\n", "more than 50 columns"),
        (HEAD, "no activities"),
        ("\n\n", "empty"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "save it as plain .xlsx"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
        (workbook(plan=[["id", "predecessors", "duration"], ["A", "=A1", 1]]), "row 2.*a formula"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) else "bytes",
)  # fmt: skip
def test_refusal_names_the_file_the_rows_and_the_cause(save, text, message):
    with pytest.raises(ModelError, match=message) as refusal:
        read_project(save(text))
    assert str(refusal.value).count("plan.csv") == 1


def test_numbers_in_a_workbook_need_no_guess(save):
    rows = [["ID", "Predecessors", "Duration"], [1, None, 1.234], [2.0, 1, "2,5"]]
    graph = project_graph(save(workbook(plan=rows), "plan.xlsx"))
    assert dict(graph.nodes(data="duration")) == {"1": 1.234, "2": 2.5}
    assert list(graph.edges) == [("1", "2")]


def test_a_workbook_without_openpyxl_says_what_to_install(save, monkeypatch):
    path = save(SAVED["workbook"], "plan.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ModelError, match=r"pip install 'gsmp\[xlsx\]'"):
        project_graph(path)


def test_a_workbook_that_understates_its_size_is_read_in_full(save):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(plan=ROWS))) as old, zipfile.ZipFile(out, "w") as new:
        assert b'"A1:F8"' in old.read("xl/worksheets/sheet1.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"A1:F8"', b'"A1:F3"'))
    assert_is_shed(project_graph(save(out.getvalue(), "plan.xlsx")))


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("id,predecessors,duration,resources\nA,,1,crane\n", "resources are ignored"),
        (SAVED["comment, heading and total"], "row 11 was skipped"),
        ((HEAD + "é,,1\n").encode("cp1252"), "Windows-1252"),
        (workbook(old=ROWS, new=ROWS), "only 'old' was read"),
        ("id,predecessors,min,max\nA,,1,3\n", "middle of each range"),
    ],
    ids=["resources", "total", "code page", "sheets", "no mode"],
)
def test_what_is_ignored_or_guessed_is_said(save, content, note):
    assert note in "".join(read_project(save(content)).notes)
    assert read_project(save(SHED)).notes == []


def test_activities_on_arcs_and_laws_in_cells(save):
    text = 'Activity,From,To,Duration\nA,1,2,3\nB,1,2,"Uniform(1, 2)"\nC,2,3,1\n'
    assert sorted(project_graph(save(text)).edges(data="id")) == [
        ("1", "2", "A"),
        ("1", "2", "B"),
        ("2", "3", "C"),
    ]
    assert read_project(save(text)).parameters == {"A": 3, "B.low": 1, "B.high": 2, "C": 1}


@pytest.mark.parametrize(
    ("module", "limit", "form"),
    [
        (files, "MAX_BYTES", "clean"),
        (files, "MAX_ROWS", "clean"),
        (files, "MAX_CELLS", "clean"),
        (files, "MAX_ROWS", "workbook"),
        (files, "MAX_CELLS", "workbook"),
        (workbooks, "MAX_UNPACKED_BYTES", "workbook"),
    ],
)
def test_limits(save, monkeypatch, module, limit, form):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(ModelError, match=r"\b5\b"):
        project_graph(save(SAVED[form]))
