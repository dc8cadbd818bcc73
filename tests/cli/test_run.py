import csv
import html
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.command import DATA, command
from support.stats import assert_close

import gsmp
from gsmp.cli import run as run_module
from gsmp.cli.spreadsheet import csv_text

RACE = ("run", "race.toml", "--replications", 200, "--method", "lr", "--engine", "simpy")
HOSTILE = ["=1+1", "[bold]x[/nothing]", "<script>alert(1)</script>", "a\x1b[2Jb", "$\\nonsense$", "工程"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in ("models/race.toml", "models/mm1.toml", "projects/shed.csv"):
        shutil.copy(DATA / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def result_with(names):
    model = gsmp.Model("</title>\x07")
    rate = sum(model.parameter(name, k + 1.0) for k, name in enumerate(names))
    done = model.state("done")
    model.event("end", gsmp.Exponential(rate=rate), when=done == 0, do=done.add(1))
    model.measure("@time", gsmp.elapsed())
    return gsmp.estimate(model, gsmp.Terminating(60), method="ipa", seed=1, engine="simpy")


def test_json_is_the_result_with_the_values_that_were_set():
    code, out, err = command(*RACE, "--set", "lam=2", "--replications", "2e3", "--seed", 1, "--json")
    assert (code, err) == (0, "")
    prize = gsmp.Result.from_json(out)["prize"]  # 100 (lam - 2) / (lam + 2)
    assert_close(prize, 0, stderr_below=3)
    assert_close(prize.gradient["lam"], 25, stderr_below=2)


def test_a_drawn_seed_is_reported_and_repeats_the_run():
    first = command(*RACE).out
    assert command(*RACE, "--seed", re.search(r"seed (\d+)", first)[1]).out == first


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.toml", "no such file"),
        ("race.toml --set lam", "NAME=VALUE"),
        ("race.toml --set lam=fast", "expected a number"),
        ("race.toml --set lam=1 --set lam=2", "twice"),
        ("race.toml --set lamb=1", "did you mean 'lam'"),
        ("race.toml --set lam=nan", "nan"),
        ("race.toml --wrt mu", "unknown parameter"),
        ("race.toml --of price", "did you mean 'prize'"),
        ("race.toml --method magic", "unknown method"),
        ("race.toml --cycles 10", "use --replications"),
        ("race.toml --replications 2.5", "whole number"),
        ("race.toml --confidence 95", "between 0 and 1"),
        ("race.toml --workers 0", "workers"),
        ("race.toml --seed -1", "seed"),
        ("race.toml --deadline 3", "for activity networks"),
        ("mm1.toml --horizon 10", "use --cycles"),
        ("race.toml --csv nowhere/out.csv", "cannot be written"),
        ("race.toml --csv out.XLSX", "name the file out.csv"),
        ("race.toml --report out.pdf", "name the file out.html"),
        ("race.toml --set lam=1,5", "a comma only separates thousands"),
        ("race.toml --report .", "cannot be written"),
        ("race.toml --csv out --report ./out", "the file of --csv"),
        ("shed.csv --csv ./shed.csv", "the input file"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(words, message, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    code, out, err = command("run", *words.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_link_to_the_input_is_not_overwritten():
    os.link("shed.csv", "twin.csv")
    assert "the input file" in command("run", "shed.csv", "--csv", "twin.csv").err


def test_an_interrupted_run_prints_what_it_has(monkeypatch):
    def interrupt(share):
        if share > 0.5:
            raise KeyboardInterrupt

    monkeypatch.setattr(
        run_module, "estimate", lambda m, **k: gsmp.estimate(m, **k | {"progress": interrupt})
    )
    code, out, _ = command(*RACE, "--json")
    assert code == 0 and json.loads(out)["partial"]


def test_an_ascii_console_with_no_slow_imports():
    script = (
        "import atexit, sys; from gsmp.cli.main import main;"
        "slow = {'scipy.stats', 'numba', 'matplotlib', 'pandas', 'networkx'};"
        "atexit.register(lambda: print(slow & set(sys.modules))); main()"
    )
    words = [sys.executable, "-c", script, "run", "mm1.toml", "--cycles", "200", "--engine", "simpy"]
    done = subprocess.run(words, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert b" +- " in done.stdout and done.stdout.split()[-1] == b"set()"


def test_a_closed_pipe_is_quiet_and_files_are_still_written(folder):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "gsmp", *map(str, RACE), "--csv", "out.csv"]
    done = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert "prize" in (folder / "out.csv").read_text("utf-8-sig")


def test_the_reports_command_repeats_the_run(folder):
    words = "run shed.csv --deadline 14.5 --shortest --replications 80 --method ipa --wrt A,B --engine simpy"
    first = command(*words.split(), "--json", "--report", "page.html")
    page = (folder / "page.html").read_text("utf-8")
    again = shlex.split(html.unescape(re.search("<code>(.*)</code>", page)[1]))
    assert first.code == 0 and command(*again[1:], "--json") == first
    assert "<svg" in page and not re.search("src=|href=|url\\(", page)


def test_a_large_result_is_ranked_and_cut():
    text = repr(result_with([f"p{k}" for k in range(20)]))
    shown = re.findall(r"^  p(\d+)", text, re.MULTILINE)
    assert shown[:10] == [str(k) for k in range(19, 9, -1)]
    assert f"and {20 - len(shown)} more derivatives" in text and text.count("\n") < 23


def test_names_stay_text():
    result = result_with(HOSTILE)
    assert "[bold]x[/nothing]" in repr(result) and "a\\x1b[2Jb" in repr(result)
    assert "&lt;script&gt;" in result._repr_html_() and not re.search(
        "<script|[\x07\x1b]", result._repr_html_()
    )
    rows = list(csv.DictReader(io.StringIO(csv_text(result))))
    assert (rows[1]["measure"], rows[1]["parameter"]) == ("'@time", "'=1+1")
    assert float(rows[1]["value"]) == result["@time"].gradient["=1+1"].value < 0


@settings(derandomize=True, deadline=None)
@given(st.text('=+-@;,"\t\r\n a', min_size=1), st.sampled_from(",;\t"))
def test_no_cell_starts_a_formula_whatever_the_separator(name, separator):
    text = csv_text(gsmp.Result({name: gsmp.Measure(1.0, 0.1, (0.8, 1.2))}, [], 1, 1))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


def test_examples_are_listed_and_written_but_not_over_a_file(folder):
    assert "inventory" in command("examples").out
    assert command("examples", "gig1").code == 0 and gsmp.load("gig1.toml").parameters
    mine = (folder / "mm1.toml").read_bytes()
    assert command("examples", "mm1").code == 2 and (folder / "mm1.toml").read_bytes() == mine
    assert command("examples", "mm1", "--force").code == 0
    assert (folder / "mm1.toml").read_text() == command("examples", "mm1", "-").out


def test_version():
    assert re.fullmatch(r"gsmp \d\S*\n", command("--version").out)
