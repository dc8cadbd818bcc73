"""What the terminal and the page lead with."""

import json
import os
import re
import shutil
import subprocess
from collections import Counter
from html import unescape
from pathlib import Path

import pytest
from support.command import command

import gsmp
from gsmp.cli.report.flows import count_moves
from gsmp.estimators.analyses.job_log import Visit
from gsmp.estimators.results import networks
from gsmp.estimators.results.display import Table, as_text, percent
from gsmp.subject import Subject

HOSTILE = "<script>x</script>"
PLAN = f"""ID,Name,Predecessors,Optimistic (days),Pessimistic (days)
A,{HOSTILE},,10,30
B,Hand over the keys and everything else that belongs to the owner of the house,A,5,5
"""
CLINIC = f"""
[parameters]
consult = 0.3
[schedules.demand]
values = [2, 6, 4, 1]
every = 2
[stations."{HOSTILE}"]
arrivals = "poisson_process(rate=demand)"
service = "exponential(mean=2)"
servers = "inf"
routing = {{ doctor = 0.75 }}
[stations.doctor]
service = "exponential(mean=consult)"
[run]
horizon = 8
replications = 300
"""
COMMANDS = {
    "plan": "run plan.csv --law uniform --deadline 30 --replications 20000 --method ipa --of duration",
    "clinic": "run clinic.toml --method lr --of wait",
    "sweep": "sweep plan.csv --law uniform --grid A=15,20 --replications 200 --engine simpy",
    "optimum": "optimize mm1.toml --minimize cost --bounds theta=0.1:0.9 --method ipa --precision 5%",
}
pytestmark = pytest.mark.xdist_group("reports")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """By name: what the command printed, and its page."""
    folder = tmp_path_factory.mktemp("reports")
    (folder / "plan.csv").write_text(PLAN)
    (folder / "clinic.toml").write_text(CLINIC)
    command("examples", "mm1", folder / "mm1.toml")
    found = {}
    for name, words in COMMANDS.items():
        verb, file, *rest = words.split()
        code, out, err = command(verb, folder / file, *rest, "--seed", 1, "--report", folder / f"{name}.html")
        assert (code, err) == (0, "")
        found[name] = " ".join(out.split()), (folder / f"{name}.html").read_text("utf-8"), out
    return found


def headings(page):
    return re.findall("<h2>(.*?)</h2>", page)


def test_a_project_leads_with_its_quantiles_and_the_deadline(made):
    text, page, _ = made["plan"]  # the duration is uniform from 15 to 35
    for said in (text, unescape(page)):
        found = re.search(r"within (\S+) days in 50% of outcomes \(P50\), within (\S+) in 80% \(P80\)", said)
        assert [float(x) for x in found.groups()] == pytest.approx([25, 31], abs=0.3)  # 4 standard errors
        late = re.search(r"chance of missing the deadline of 30 days is (\d+)%", said)[1]
        assert int(late) == pytest.approx(25, abs=1.3)
        assert "days per day" in said and f"A ({HOSTILE})" in said
    assert headings(page) == ["When it ends", "Criticality", "Drivers"]


def test_a_network_leads_with_its_stations_and_never_blames_unlimited_servers(made):
    text, page, _ = made["clinic"]
    assert re.search("intervals station utilization wait .* The bottleneck is doctor, busy", text)
    assert "What would help most: 1% less consult lowers wait" in text
    assert headings(page) == ["By station", "What would help most", "Flows", "Waits by period"]
    assert int(re.search(r'class="share"[^>]*>(\d+)%', page)[1]) == pytest.approx(75, abs=3.5)  # 4 errors


def test_searches_have_a_page(made):
    assert "duration ranges from" in made["sweep"][1] and "gsmp sweep plan.csv --grid" in made["sweep"][1]
    assert re.search(r"The least cost found is 1\.2\d+ ± \S+ at theta = 0\.3", made["optimum"][1])


@pytest.mark.parametrize("name", COMMANDS)
def test_the_terminal_gets_one_screen_and_names_stay_text(made, name):
    _, page, out = made[name]
    assert len(out.splitlines()) < 24 and max(map(len, out.splitlines())) <= 80
    assert "<script" not in page and "<details>" in page


def test_equally_busy_stations_share_the_blame_and_a_stored_result_says_the_same():
    shares = {"a": 0.80, "b": 0.79, "c": 0.70}
    measures = {
        f"{name}.utilization": gsmp.Measure(x, 0.01, (x - 0.02, x + 0.02)) for name, x in shares.items()
    }
    result = gsmp.Result(measures, [], 1, 1, subject=Subject("station", places=list(shares)))
    assert "The bottleneck is a or b, busy 79% to 80% of the time." in repr(result)
    assert repr(gsmp.Result.from_json(result.to_json())) == repr(result)


def test_moves_follow_each_job_and_leave_out_what_has_not_happened():
    visits = [
        Visit(0, 1, "", "a", 0.0, 0.0, 1.0, "served"),
        Visit(0, 2, "", "a", 0.5, 1.0, 2.0, "served"),
        Visit(0, 1, "", "b", 1.0),
        Visit(1, 1, "", "a", 0.5),
    ]
    assert count_moves(visits) == Counter({("", "a"): 2, ("a", "b"): 1, ("a", ""): 1})


def test_a_job_between_two_requests_has_not_left():
    visits = [Visit(0, 1, "", "machine", 0.0), Visit(0, 1, "", "mechanic", 1.0, 1.0, 2.0, "served")]
    assert count_moves(visits) == Counter({("machine", "mechanic"): 1})


def measure(value, error=0.01, **slopes):
    gradient = {name: gsmp.Derivative(x, 0.0, (x, x), "ipa", "valid", "") for name, x in slopes.items()}
    return gsmp.Measure(value, error, (value - 2 * error, value + 2 * error), gradient)


def test_a_project_claims_no_certainty_and_lists_only_its_tasks():
    slopes = {"A.shape": 1.0, "A.risk_probability": 10.0, "deadline": 0.0}
    measures = {"duration": measure(5, **slopes), "late": measure(0, 0), "A.criticality": measure(0.9)}
    about = {"run": {"replications": 300}, "labels": {"A.shape": "工" * 200}, "subject": Subject("project")}
    text = repr(gsmp.Result(measures, [], 1, 1, parameters=dict.fromkeys(slopes, 9), **about))
    assert "The deadline of 9 was missed in none of the 300 replications." in text
    assert text.count("deadline") == 1 and "more measure" not in text
    assert re.search(r"A\.risk_probability +90% +0\.1 per % point", text) and text.count("工") == 13


def test_advice_for_resources_aims_at_the_longest_queue_and_owns_up_to_what_it_left_out():
    measures = {"a.utilization": measure(0.2, s=1), "a.queue": measure(0.1, s=1)}
    measures |= {"b.utilization": measure(0.9, s=1), "b.queue": measure(4, s=8), "c.utilization": measure(7)}
    subject = Subject("resource", places="abc", unlimited="c")
    result = gsmp.Result(measures, [], 1, 1, parameters={"s": 1, "t": 1}, subject=subject)
    text = " ".join(repr(result).split())
    assert "help most, of the parameters chosen: 1% less s lowers b.queue by about 2%." in text
    assert "c 7.000 ± 0.020 busy" in text


def test_of_many_stations_the_busiest_come_first_and_classes_have_rows():
    measures = {f"s{k}.utilization": measure(k / 50) for k in range(40)} | {"s0.urgent.wait": measure(3)}
    result = gsmp.Result(measures, [], 1, 1, subject=Subject("station", places=[f"s{k}" for k in range(40)]))
    assert "busiest of 40 stations" in repr(result)
    assert networks.place_table(result, ["utilization"]).rows[0][0] == "s39"
    assert networks.class_table(result).rows == [("s0.urgent", "3.000 ± 0.020")]


def test_a_sweep_of_a_program_at_one_point_has_a_page_that_repeats_it(tmp_path):
    (tmp_path / "p.py").write_text("import gsmp\ndef build(): return gsmp.example('race')")
    words = ["--grid", "lam=1", "--replications", 20, "--engine", "simpy"]
    first = command("sweep", tmp_path / "p.py:build", *words, "--report", tmp_path / "p.html")
    page = unescape((tmp_path / "p.html").read_text("utf-8"))
    assert re.search(r"prize is \S+( ± \S+)? at lam = 1\.", page)
    _, verb, file, *rest = re.search("<code>(.*)</code>", page)[1].split()
    assert file == "p.py:build" and command(verb, tmp_path / file, *rest) == first


def test_the_legend_has_only_the_tasks_that_are_shown(tmp_path):
    (tmp_path / "plan.csv").write_text(PLAN)
    words = ["--law", "exponential", "--grid", "A=20", "--replications", 50, "--engine", "simpy", "--seed", 1]
    out = command("what-if", tmp_path / "plan.csv", *words).out
    assert out.count(HOSTILE) == 1 and "Hand over" not in out


def test_the_result_is_printed_before_the_page_is_simulated(tmp_path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gsmp.cli.run.run_report", interrupted)
    (tmp_path / "plan.csv").write_text(PLAN)
    words = ["--method", "none", "--replications", 20, "--engine", "simpy", "--report", tmp_path / "p.html"]
    assert "(P80)" in command("run", tmp_path / "plan.csv", *words).out


def test_a_share_near_certainty_is_not_shown_as_certain():
    assert [percent(x) for x in (0, 0.0004, 0.256, 0.9991, 1)] == ["0%", "0.04%", "26%", "99.91%", "100%"]


def test_a_wide_table_is_split_and_loses_no_cell():
    cells = [f"{k}.0000 ± 0.0001" for k in range(12)]
    text = as_text([Table(["name", *map(str, range(12))], [["x" * 200, *cells]])])
    assert all(cell in text for cell in cells) and max(map(len, text.splitlines())) <= 80
    assert text.count("x") == 200 * text.count("name")


BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
# Each page goes into a frame of each width, with its details open. The script lists what sticks out.
FRAMES = """<body><script>
const faults = [];
let texts = 0;
for (const [name, html] of Object.entries(%s)) for (const width of [360, 1200]) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  frame.style = `width: ${width}px; height: 9000px`;
  const page = frame.contentDocument;
  page.write(html.replace(/<meta http-equiv[^>]*>/, ""));
  page.close();
  page.querySelectorAll("details").forEach(part => part.open = true);
  if (page.documentElement.scrollWidth > width) faults.push(`${name} is wider than ${width}`);
  for (const text of page.querySelectorAll("svg text")) {
    const own = text.getBoundingClientRect(), chart = text.ownerSVGElement.getBoundingClientRect();
    texts += 1;
    if (own.left < chart.left - 1 || own.right > chart.right + 1 || !own.width)
      faults.push(`${name} at ${width} cuts ${text.textContent}`);
  }
}
document.body.innerHTML = "";
document.body.textContent = JSON.stringify({faults, texts});
</script>"""


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_in_a_browser_nothing_sticks_out_wide_or_narrow(made, tmp_path):
    pages = json.dumps({name: page for name, (_, page, _) in made.items()}).replace("<", "\\u003c")
    Path(file := tmp_path / "frames.html").write_text(FRAMES % pages)
    flags = ["--headless", "--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND", "--dump-dom"]
    flags += ["--no-sandbox"] * (
        os.name == "posix" and os.geteuid() == 0
    )  # it will not start as root otherwise
    words = [BROWSER, *flags, f"--user-data-dir={tmp_path / 'profile'}", file.as_uri()]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True)
    found = json.loads(unescape(re.search("<body>(.*)</body>", done.stdout, re.DOTALL)[1]))
    assert found["faults"] == [] and found["texts"] > 100
