import gc
import json
import os
import shutil
import uuid
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from sqlalchemy import create_engine, make_url
from sqlalchemy.exc import OperationalError
from typer.testing import CliRunner

from gradeline.cli import build_app
from gradeline.live.compiling import compile_detector
from gradeline.store.database import Database
from gradeline_adapters.line_file import load_line
from tests.support.recordings import record
from tests.support.worker import Worker

gc.set_threshold(50_000)  # as the executable does; by default a tenth of the time goes to collecting


def pytest_collection_modifyitems(items):
    """Tests that mostly wait for servers go first. At the end of a run they would leave the cores idle."""
    items.sort(key=lambda item: item.path.name not in ("test_outages.py", "test_walkthrough.py"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"In CI a skip is a failure: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def examples():
    return Path(__file__).parent.parent / "examples"


@pytest.fixture(scope="session")
def crude(examples):
    return load_line(examples / "crude.toml")


@pytest.fixture(scope="session")
def three_stations(examples):
    return load_line(examples / "three-stations.toml")


@pytest.fixture(scope="session")
def valley(examples):
    return load_line(examples / "valley" / "line.toml")


@pytest.fixture
def valley_copy(examples, tmp_path):
    return shutil.copytree(examples / "valley", tmp_path / "valley")


@pytest.fixture(scope="session")
def run():
    """A command's JSON, or with `text` what it prints. Bad input raises InputError."""

    def run(name, *words, text=False):
        arguments = [name, *map(str, words), *["--json"] * (not text)]
        result = CliRunner().invoke(build_app(name), arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout if text else json.loads(result.stdout)

    return run


@pytest.fixture(scope="session")
def leak_frames(crude):
    """A 3 % leak opens at km 21 after 900 s."""
    times, values = record(crude, 1800, seed=3, leak=[{"at_s": 900, "km": 21, "percent": 3}])
    return list(zip(times.tolist(), values, strict=True))


@pytest.fixture(scope="session")
def compiled():
    """A worker without threads would lose its locks while the detector's kernels compile."""
    compile_detector()


@pytest.fixture
def postgresql():
    url = make_url(os.environ.get("GRADELINE_TEST_POSTGRES", "postgresql+psycopg://postgres@127.0.0.1/postgres"))
    try:
        server = create_engine(url, isolation_level="AUTOCOMMIT").connect()
    except OperationalError:
        pytest.skip("no PostgreSQL answers; GRADELINE_TEST_POSTGRES can name one")
    name = f"gradeline_test_{uuid.uuid4().hex}"
    with server:
        server.exec_driver_sql(f"CREATE DATABASE {name}")
        yield url.set(database=name).render_as_string(hide_password=False)
        server.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    return str(tmp_path / "test.db") if request.param == "sqlite" else request.getfixturevalue("postgresql")


@pytest.fixture(scope="session")
def empty_sqlite(tmp_path_factory):
    """A migrated database to copy, since migrating takes longer than many a test."""
    path = tmp_path_factory.mktemp("empty") / "empty.db"
    Database(str(path)).engine.dispose()
    return path


@pytest.fixture
def start(crude, compiled, empty_sqlite, tmp_path, request):
    """Makes workers that run only when told to; all are closed afterwards, before their database goes."""
    for name in {"database", "postgresql"}.intersection(request.fixturenames):
        request.getfixturevalue(name)
    workers = []

    def start(database=str(tmp_path / "test.db"), lines=(crude,), **settings):
        if "://" not in database and not Path(database).exists():
            shutil.copyfile(empty_sqlite, database)
        workers.append(Worker(database, lines, **settings))
        return workers[-1]

    yield start
    for worker in workers:
        worker.runtime.close()
