"""Each key of the model file, and files as editors save them."""

import codecs

import pytest
from support.mutations import FAMILY, FILES

import gsmp

TICK = '[state]\nn = 0\n[events.tick]\nclock = "deterministic(1)"\ndo = "n += 1"\n'
NAMED = """# Débit
[parameters]
"µ" = 2.0
[state]
"été" = 0
[events."arrivée"]
clock = "deterministic(µ)"
do = '''
été += 1
if été > 1:
\tété += 1
'''
[measures]
"coût" = "final(été) + count(arrivée)"
[run]
horizon = 5
"""


def values_of(model):
    run = gsmp.Terminating(2, horizon=model.run.horizon, stop=model.run.stop)
    result = gsmp.estimate(model, run, method="none", seed=1, engine="simpy")
    return {name: result[name].value for name in model.measures}


@pytest.mark.parametrize("file", [f for f in FILES if "[stations" not in f.read_text()], ids=lambda f: f.stem)
def test_the_sample_files_load_under_their_names(file):
    model = gsmp.load(file)
    assert model.name == file.stem and model.events and model.measures and model.run


def test_declarations_keep_their_types_and_lists_become_items():
    model = gsmp.loads(
        f'name = "shop"\nformat = 1\n[parameters]\na = 1\nmu = "[K / 4] * K"\n'
        f'[constants]\nK = 2\nhalf = "K / 2"\ncap = inf\n{TICK}'
    )
    assert model.name == "shop" and model.run is None
    assert repr(model.parameters) == "{'a': 1.0, 'mu[0]': 0.5, 'mu[1]': 0.5}"
    assert repr(model.constants) == "{'K': 2, 'cap': inf, 'half': 1.0}"


def test_each_key_of_an_event_acts():
    model = gsmp.loads(f"""{TICK}
        [events.guarded]
        when = "n >= 8"
        clock = "deterministic(0.7)"
        [events.fast]
        clock = "deterministic(1.5)"
        speed = 2
        [events.never]
        clock = "deterministic(1.5)"
        restart = ["tick"]
        [events.each]
        members = ["a", "b"]
        clock = "deterministic(3 + i)"
        do = ["x = 10 * i", "record('all', x + 1, i)"]
        branches = [{{ p = 0, do = "record('b', 1)" }}, {{ do = "record('b', x)" }}]
        [events.outside]
        external = true
        [measures]
        guarded = "count(guarded)"
        fast = "rate(fast)"
        never = "count(never) + count(outside)"
        by.label = "count(each['a'])"
        by.index = "total(all[1])"
        branch = "mean(b)"
        level = "time_average(n) + by.label"
        median = "quantile(final(n) + elapsed(), 0.5)"
        [run]
        horizon = 10
    """)
    assert values_of(model) == pytest.approx(
        {"guarded": 2, "fast": 1.3, "never": 0, "by.label": 3, "by.index": 22}
        | {"branch": 4, "level": 7.5, "median": 19}
    )


@pytest.mark.parametrize(
    ("keys", "run"),
    [
        ("", gsmp.Terminating()),
        (
            'replications = 1e3\nhorizon = "2 * T"\nstop = "n > 1"\nmax_events = 9',
            gsmp.Terminating(1000, horizon=6, stop="n > 1", max_events=9),
        ),
        ('regenerate = "n == 0"\ncycles = "T"', gsmp.Regenerative("n == 0", cycles=3)),
        ('regenerate = { on = "tick", when = "n" }', gsmp.Regenerative("n", on="tick")),
        ("steady_state = true\nhorizon = 50\nwarmup = 5", gsmp.SteadyState(50, warmup=5)),
    ],
)
def test_each_kind_of_run(keys, run):
    assert repr(gsmp.loads(f"[constants]\nT = 3\n{TICK}[run]\n{keys}").run) == repr(run)


def test_values_apply_before_the_model_is_built():
    model = gsmp.loads(FAMILY, {"K": 5.0, "mu[4]": 7, "p": 1})
    assert model.events["depart"].size == 5 and model.run.horizon == 10
    assert list(model.parameters.values()) == [2, 2, 2, 2, 7, 1]


def test_a_constant_that_sized_the_model_cannot_change_afterwards():
    with pytest.raises(
        gsmp.ModelError, match=r"constant 'K' sets the length of a list.*\{'K': 5\} to gsmp.load"
    ):
        gsmp.estimate(gsmp.loads(FAMILY).with_values(K=5))


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_files_as_editors_save_them(tmp_path, encoding, ending):
    (file := tmp_path / "SHOP.TOML").write_bytes((NAMED + "\x1a").replace("\n", ending).encode(encoding))
    model = gsmp.load(file)
    assert values_of(model) == {"coût": 5}
    assert any("Windows-1252" in note for note in model.notes) == (encoding == "cp1252")


def test_a_code_page_in_comments_alone_gets_no_warning(tmp_path):
    (file := tmp_path / "m.toml").write_bytes(codecs.BOM_UTF8 + f"# очередь\n{TICK}".encode("cp1251"))
    assert gsmp.load(file).notes == []
