"""Every example in the manual runs, and every link in it leads somewhere."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import gsmp
from gsmp.cli.main import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=lambda page: f"{page.parent.name}/{page.name}")


def command(line):
    with pytest.raises(SystemExit) as ended:
        main(shlex.split(line, comments=True)[1:])
    assert not ended.value.code, line


@EACH_PAGE
def test_examples_run(page, tmp_path, monkeypatch):
    for target in (tmp_path, tmp_path / "examples"):
        shutil.copytree(ROOT / "examples", target, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    names = {"__name__": "example"}
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        assert language in ("python", "toml", "sh", "text", "json", "csv")
        if language == "python":
            file = tmp_path / f"example{len(names)}.py"  # an estimator compiles only if its source is at hand
            file.write_text(text, "utf-8")
            exec(compile(text, file, "exec"), names)
        elif language == "toml":
            assert gsmp.loads(text).events
            if name := re.match(r"# (\S+\.toml)\n", text):
                Path(name[1]).write_text(text, "utf-8")
        elif language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                command(line)


@EACH_PAGE
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8", "replace"), re.M)
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"`(\w+)`", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(gsmp.__all__) <= set(listed)


def test_the_call_centre_finds_that_talk_makes_callers_late():
    found = runpy.run_path(str(ROOT / "examples" / "call_centre.py"))["found"]
    slope = found.result["late"].gradient["talk"]
    assert slope.status == "valid"
    assert slope.ci[0] > 0
