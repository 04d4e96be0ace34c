import gc
import itertools
import locale
import shutil
import signal
import sys
from collections import defaultdict
from pathlib import Path

import pytest

gc.set_threshold(100_000)


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="also run the cases that CI has no time for")


def pytest_collection_modifyitems(config, items):
    if config.getoption("thorough"):
        return
    counts, left_out = defaultdict(itertools.count), set()
    for item in items:
        if mark := item.get_closest_marker("thorough"):
            place, every = next(counts[item.function]), mark.kwargs.get("every")
            left_out |= {item} if not every or place % every else set()
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    """Or the collector goes through all that was imported, again and again."""
    gc.freeze()


def pytest_runtest_setup():
    """OpenDSS's engine changes the locale, to one that PySCIPOpt fails to restore."""
    locale.setlocale(locale.LC_NUMERIC, "C")


@pytest.fixture(autouse=True, scope="session")
def interruptible():
    """A job in the background starts with Ctrl-C ignored, which gridlang respects and some tests need undone."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def as_template(monkeypatch):
    """Every model with several operating points counts as large."""
    monkeypatch.setattr("gridlang.methods.policy.LARGE_STAGE", 0)
    monkeypatch.setattr("gridlang.methods.policy._FEWEST_POINTS", 2)


@pytest.fixture
def in_windows(as_template, monkeypatch):
    """And is cut into windows of five operating points, which are kept on disk."""
    monkeypatch.setattr("gridlang.studies.large.parts.points_at_once", lambda _: 5)
    monkeypatch.setattr("gridlang.studies.power_flow._BUSES_AT_ONCE", 0)
    monkeypatch.setattr("gridlang.studies.power_flow._FEWEST_POINTS", 5)
    monkeypatch.setattr("gridlang.spool._MOST_BYTES", 0)


@pytest.fixture
def compilations(monkeypatch):
    """Grows with each one."""
    from gridlang.studies import preparation

    done, compile_model = [], preparation.compile_model
    monkeypatch.setattr(preparation, "compile_model", lambda *given: done.append(1) or compile_model(*given))
    return done


@pytest.fixture
def run(capfd, monkeypatch, tmp_path):
    """The command, in a folder with `m.grid`. It returns the exit code and what was printed."""
    from gridlang.cli import main

    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[1] / "models" / "three_bus.grid", "m.grid")

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["gridlang", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        return (end.value.code, *capfd.readouterr())

    return command


@pytest.fixture
def by_opendss(monkeypatch, tmp_path):
    """Loads a model on `Master.dss`, which it writes. OpenDSS's engine runs in this process, which is quicker."""
    import gridlang
    from gridlang.readers.opendss import child

    monkeypatch.setattr("gridlang.readers.opendss.feeder._in_child", child.read)
    monkeypatch.chdir(tmp_path)

    def load(script, model=""):
        if isinstance(script, str):
            Path("Master.dss").write_text(script)
        Path("m.grid").write_text(f'network "{"Master.dss" if isinstance(script, str) else script}"\n{model}')
        return gridlang.load("m.grid")

    return load
