"""Whatever state the compile cache is in, it only costs time."""

import errno
import tempfile
import threading
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.scale import bits

import gsmp
from gsmp.engine.native import cache, loader

pytestmark = pytest.mark.xdist_group("scale")


def estimate(engine, rate=1.0):
    model = gsmp.Model()
    model.event("tick", gsmp.Exponential(rate=model.parameter("rate", rate)))
    model.measure("ticks", gsmp.count("tick"))
    return bits(gsmp.estimate(model, gsmp.Terminating(8, horizon=3), method="none", seed=1, engine=engine))


@pytest.fixture(scope="module")
def machine_code():
    return {}


@pytest.fixture
def compiles(monkeypatch, tmp_path, machine_code):
    """Runs as a new process would, checks the answer, and says whether the compiler was called."""
    monkeypatch.setenv("GSMP_CACHE", str(tmp_path / "cache"))
    compile_, calls = loader._compile, []

    def counted(module):
        calls.append(module)
        if module.text not in machine_code:
            machine_code[module.text] = compile_(module)
        return machine_code[module.text]

    def run(rate=1.0):
        calls.clear()
        monkeypatch.setattr(loader, "_loaded", OrderedDict())
        assert estimate("compiled", rate) == estimate("simpy", rate)
        return bool(calls)

    monkeypatch.setattr(loader, "_compile", counted)
    return run


def test_a_warm_cache_does_not_compile_even_for_new_values(compiles):
    assert [compiles(), compiles(), compiles(rate=2.5)] == [True, False, False]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-99] + bytes([b[-99] ^ 1]) + b[-98:]]
)
def test_a_damaged_cache_is_mended(compiles, damage):
    compiles()
    (file,) = cache.folder().iterdir()
    file.write_bytes(damage(file.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_an_entry_under_another_name_is_not_trusted(compiles):
    cache.write("one", b"code")
    (cache.folder() / "one").rename(cache.folder() / "other")
    assert cache.read("other") is None


def test_a_read_only_cache_is_read_and_not_written(compiles, monkeypatch):
    def refuse(**_):  # permissions would not bind a superuser
        raise OSError(errno.EROFS, "Read-only file system")

    with monkeypatch.context() as patch:
        patch.setattr(tempfile, "mkstemp", refuse)
        assert [compiles(), compiles()] == [True, True]
    compiles()
    monkeypatch.setattr(tempfile, "mkstemp", refuse)
    assert not compiles()


def test_things_in_the_cache_s_way_do_no_harm(compiles):
    cache.folder().write_text("a file")
    assert compiles() and cache.folder().read_text() == "a file"
    cache.folder().unlink()
    compiles()
    (entry,) = cache.folder().iterdir()
    entry.unlink()
    entry.mkdir()
    assert compiles() and list(cache.folder().iterdir()) == [entry]


def test_a_reader_among_writers_always_sees_a_whole_entry(compiles):
    versions, start = [bytes([k]) * 50_000 * (k + 1) for k in range(4)], threading.Barrier(4)

    def write_and_read(content):
        start.wait(60)
        return [cache.write("key", content) or cache.read("key") for _ in range(15)]

    with ThreadPoolExecutor(4) as pool:
        seen = {found for each in pool.map(write_and_read, versions) for found in each}
    assert seen <= set(versions)
    assert [file.name for file in cache.folder().iterdir()] == ["key"]
