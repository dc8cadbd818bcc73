"""The generated step, with names."""

import ast
import re

import pytest
from support.command import DATA, command

import gsmp

HOSTILE = [
    "a\nimport os",
    "it's \"quoted\" '''",
    "{} {0} {path}",
    "\x1b[31m\u202e\u2028\r",
    "[bold red]x[/] \\",
    "x = x + 1 # link_(",
]


def queue(name):
    model = gsmp.Model(name)
    theta, line = model.parameter(f"p {name}", 0.5), model.state(f"s {name}", [])
    model.event(f"in {name}", gsmp.Exponential(rate=1), do=line.append(gsmp.now))
    model.event(f"out {name}", gsmp.Exponential(mean=theta), when=line.length() > 0, do=line.pop())
    model.measure(f"m {name}", gsmp.integral(line.length()))
    model.run = gsmp.Terminating(replications=10, horizon=5)
    return model


def skeleton(code):
    """The code without its strings and comments."""
    tree = ast.parse(code)
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            node.value = ""
    return ast.dump(tree)


@pytest.mark.parametrize("name", HOSTILE)
def test_names_stay_text(name):
    code = gsmp.listing(queue(name), method="ipa")
    assert code.replace("\n", "").isprintable()
    assert f"path.clocks[{f'out {name}'!r}]" in code
    assert skeleton(code) == skeleton(gsmp.listing(queue("plain"), method="ipa"))


@pytest.mark.parametrize("method", ["none", "ipa", "lr", "spa", "apa", "wd", "fd"])
def test_every_method_has_a_listing(method):
    code = gsmp.listing(queue("q"), method=method)
    assert "advance" in [node.name for node in ast.parse(code).body]
    assert "# event 'out q' fires" in code
    assert (".tangent +=" in code) == (method not in ("none", "fd"))
    assert not re.search(r"\b[FIGWV]\[", code)


def test_an_estimator_is_seen_in_the_step():
    class Own(gsmp.Estimator):
        total: gsmp.Tangent

        def on_sample(self, sample):
            self.total += sample.score()

        def weight(self):
            return self.total

    assert "path.estimator.own.total += " in gsmp.listing(gsmp.example("mm1"), method=Own())


def test_the_command_prints_it():
    file = DATA / "models" / "jackson.toml"
    found = command("explain", file, "--code", "--method", "lr")
    assert (found.code, found.out) == (0, gsmp.listing(gsmp.load(file), method="lr"))
    assert "path.estimator.score += " in found.out
    assert "checked_index(" in found.out
    assert "goes with --code" in command("explain", file, "--method", "lr").err
    assert "not both" in command("explain", file, "--code", "--json").err


def test_the_command_reads_no_markup(tmp_path):
    file = tmp_path / "model.toml"
    text = (DATA / "models" / "mm1.toml").read_text("utf-8")
    file.write_text(text.replace("[events.arrive]", '[events."[red]{x}[/]"]'), "utf-8")
    assert "path.clocks['[red]{x}[/]']" in command("explain", file, "--code").out
