import os
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support.command import DATA, command

RACE = ("run", "race.toml", "--replications", "200", "--method", "lr", "--engine", "simpy", "--seed", "1")
posix = pytest.mark.skipif(os.name != "posix", reason="needs devices, links and limits")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(DATA / "models/race.toml", tmp_path)
    monkeypatch.chdir(tmp_path)


def in_a_process(*words, **how):
    return subprocess.run([sys.executable, "-m", "gsmp", *RACE, *words], stderr=subprocess.PIPE, **how)


def test_options_are_read_as_people_type_them():
    typed = "--replications 1,200 --method LR --engine SimPy --confidence 99.7% --set lam=70%"
    plain = "--replications 1200 --method lr --engine simpy --confidence 0.997 --set lam=0.7"
    first, second = (command("run", "race.toml", "--seed", 1, "--json", *w.split()) for w in (typed, plain))
    assert first == second and first.code == 0


@pytest.mark.parametrize("words", ["--replications 0,500", "--horizon 10%", "--precision ten%"])
def test_what_is_no_number_is_refused_with_its_option(words):
    option, text = words.split()
    code, _, err = command("run", "race.toml", option, text)
    assert code == 2 and option in err and f"expected a number, got '{text}'" in err


def test_thousands_in_a_list_of_values_are_not_read_as_two_values():
    assert "write thousands without them" in command("sweep", "race.toml", "--grid", "lam=1,000,2,000").err


@posix
def test_a_write_that_fails_half_way_leaves_the_last_report_and_the_other_outputs():
    import resource

    Path("page.html").write_text("the last report")
    done = in_a_process(
        *("--report", "page.html", "--csv", "out.csv"),
        stdout=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1500, 1500)),
    )
    assert done.returncode == 2 and b"page.html: cannot be written" in done.stderr
    assert Path("page.html").read_text() == "the last report"
    assert b"prize" in done.stdout and "prize" in Path("out.csv").read_text("utf-8-sig")
    assert sorted(os.listdir()) == ["out.csv", "page.html", "race.toml"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_files_are_written_when_standard_output_fails():
    with open("/dev/full", "w") as full:
        done = in_a_process("--csv", "out.csv", stdout=full)
    assert done.returncode == 2 and b"the output cannot be written" in done.stderr
    assert "prize" in Path("out.csv").read_text("utf-8-sig")


@posix
def test_a_replaced_file_keeps_its_permissions_and_its_link():
    Path("kept.csv").touch(0o640)
    Path("link.csv").symlink_to("kept.csv")
    assert command(*RACE, "--csv", "link.csv", "--report", "new.html").code == 0
    assert Path("link.csv").is_symlink() and "prize" in Path("kept.csv").read_text("utf-8-sig")
    Path("plain").touch()
    kept, new, plain = (stat.S_IMODE(os.stat(name).st_mode) for name in ("kept.csv", "new.html", "plain"))
    assert (kept, new) == (0o640, plain)


@posix
def test_a_table_can_be_sent_down_a_pipe():
    assert b'"measure","parameter"' in in_a_process("--csv", "/dev/stdout", stdout=subprocess.PIPE).stdout


def test_ctrl_c_during_the_imports_shows_no_traceback():
    script = """
import runpy, sys
def interrupt(event, details):
    if event == "import" and details[0] == "numpy":
        raise KeyboardInterrupt
sys.addaudithook(interrupt)
runpy.run_module("gsmp", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", script, *RACE], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")
