"""Any damage to a file gives a result or a clear error."""

import io
import os
import random
import zipfile
from pathlib import Path

import openpyxl
import pytest

from gsmp.errors import ModelError
from gsmp.models.activities import read_project
from gsmp.models.tables import read_column, read_log
from gsmp.structure import Structure

DATA = Path(__file__).parents[1] / "data/projects"
ROUNDS = int(os.environ.get("GSMP_FUZZ_ROUNDS", 150))
PIECES = [
    *(piece.encode() for piece in ",;|\t\n\r \"'-+.:#()[]09e²٣\0\ufeff"),
    *(
        b"9" * 400,
        b"1e308",
        b"1e-320",
        b"nan",
        b"FS",
        b"\xff\xfe",
        b"\x81",
        b"sep=;\n",
        b"Total",
        b"deadline",
    ),
    *(b"normal(9**9**9,1)", b"gamma(__import__('os'))", b"\n\n", b"2025-13-45", b"0:00:00", b"days"),
]


def damaged(data, rng):
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randint(0, len(data)), rng.randint(0, len(data))
        piece = rng.choice([rng.choice(PIECES), rng.choice(PIECES), b"", data[other : other + 12]])
        data = data[:at] + piece + data[at + rng.choice([0, 0, 1, 1, 5, 40]) :]
    return data


def damaged_workbook(data, rng):
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out, "w") as new:
        victim = rng.choice(old.namelist())
        for name in old.namelist():
            new.writestr(name, damaged(old.read(name), rng) if name == victim else old.read(name))
    return out.getvalue()


def build(path):
    model = read_project(path, law="triangular", deadline=10)
    Structure(model, model.run)


def assert_survives(path, data, read, damage, rounds):
    rng, refused = random.Random(1), 0
    for _ in range(rounds):
        path.write_bytes(damage(data, rng))
        try:
            read(path)
        except ModelError as error:
            refused += 1
            assert path.name in str(error) and len(str(error)) < 3000
    assert 0 < refused < rounds


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "data", "read"),
    [
        *((name, (DATA / name).read_bytes(), build) for name in ("shed.csv", "small.sm", "small.rcp")),
        ("arcs.csv", b'id;from;to;duration\nA;1;2;1,5\nB;1;2;"gamma(2, 3)"\nC;2;3;4\n', build),
        *((name, (DATA / name).read_bytes(), build) for name in ("ms_project.csv", "ganttproject.csv")),
        (
            "risks.csv",
            b"wbs,pred,duration,sd,law,prob,impact\n1,,,,,,\n1.1,,4,1,gamma,30%,2\n2,1,1d 4h\n",
            build,
        ),
        ("jobs.csv", b"date,arrived,ended\n4 Mar 2024,11:50 PM,12:05 AM\n,12:10 AM,12:20 AM\n", read_log),
        ("times.csv", b"Title\nwho,wait\nx,1.5\ny,2\nz,3e1\n", read_column),
        ("times.txt", b"wait\n1,5\n2\n3,25\n", read_column),
        ("log.csv", b"time,event,branch\n0.5,a,\n1,b,0\n2,a,1\n", read_log),
        ("dates.csv", b"date;time;event\n28.02.2025;23:59:00;a\n2025-03-01;00:00:30;b\n", read_log),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_text(tmp_path, name, data, read):
    assert_survives(tmp_path / name, data, read, damaged, ROUNDS)


def test_damaged_workbook(tmp_path):
    book, out = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "predecessors", "duration"], [1, None, 2.5], [2, 1, 3]):
        book.active.append(row)
    book.save(out)
    assert_survives(tmp_path / "plan.xlsx", out.getvalue(), build, damaged_workbook, ROUNDS // 5)
