import os
import signal

import pytest
from hypothesis import settings
from typer.testing import CliRunner

# Tests run in parallel processes, whose thread pools would otherwise spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

import perisim
from perisim.cli import app
from perisim.runtime.resources import collect_garbage_rarely, keep_freed_memory

collect_garbage_rarely()  # as the command does
keep_freed_memory()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    yield lambda line, *more: CliRunner().invoke(app, [*line.split(), *map(str, more)])
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture(scope="session")
def plate_run():
    return perisim.simulate("plate")


@pytest.fixture(scope="session")
def small_data(tmp_path_factory):
    """Thirty crack snapshots and a few random fields."""
    path = tmp_path_factory.mktemp("data") / "small.h5"
    return perisim.generate("plate", path, every=15, sinusoids=False, random_fields=10, cutouts=10)
