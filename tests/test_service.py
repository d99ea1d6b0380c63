import os
import time
import uuid

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from fastapi.testclient import TestClient
from sqlalchemy import create_engine, make_url
from sqlalchemy.exc import OperationalError

from gradeline.api import create_app
from gradeline.runtime import Runtime
from gradeline.settings import Settings
from gradeline.tables import metadata
from gradeline_adapters.mqtt import parse_message
from gradeline_adapters.samples import Sample
from tests.support.recordings import START, record


def start(crude, database):
    settings = Settings(lines=["-"], database=database, late_wait_s=0, source=[{"kind": "mqtt"}])
    return Runtime(settings, [crude])


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request, tmp_path):
    if request.param == "sqlite":
        yield str(tmp_path / "test.db")
        return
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


@pytest.fixture
def api(crude, database):
    """After a gauge has died and a leak has opened."""
    runtime = start(crude, database)
    events = {
        "leak": [{"at_s": 900, "km": 21, "percent": 3}],
        "fault": [{"tag": "PT-045", "kind": "missing", "at_s": 700}],
    }
    for moment, values in zip(*record(crude, 1200, **events), strict=True):
        readings = zip(crude.instruments, values.tolist(), strict=True)
        runtime.engine.submit([Sample(i.tag, moment, i.from_si(v) if v == v else None) for i, v in readings], None)
    runtime.engine.cycle()
    return TestClient(create_app(runtime))


def test_alarms_filter_page_and_acknowledge(api):
    first = api.get("/api/v1/alarms", params={"limit": 1}).json()
    second = api.get("/api/v1/alarms", params={"limit": 1, "cursor": first["next_cursor"]}).json()
    (leak,), (gauge,) = first["items"], second["items"]
    assert (leak["kind"], gauge["tag"], second["next_cursor"]) == ("leak", "PT-045", None)
    for note in ("crew sent'; --", "again"):
        acknowledged = api.post(f"/api/v1/alarms/{leak['id']}/acknowledge", json={"note": note}).json()
        assert acknowledged["note"] == "crew sent'; --"
    assert api.get("/api/v1/alarms", params={"acknowledged": False, "open": True}).json()["items"] == [gauge]
    assert api.get("/api/v1/alarms", params={"line": "other"}).json()["items"] == []
    assert api.post("/api/v1/alarms/none/acknowledge", json={}).status_code == 404


def test_line_status_and_gradient(api):
    (line,) = api.get("/api/v1/lines").json()["items"]
    assert line["imbalance_m3h"] == pytest.approx(45, rel=0.2)
    assert [item["tag"] for item in line["instruments"] if item["state"] != "good"] == ["PT-045"]
    deviations = [gauge["deviation_m"] for gauge in api.get("/api/v1/lines/crude/gradient").json()["gauges"]]
    assert deviations[1] < -2 and deviations[3] is None and deviations[4] == pytest.approx(0, abs=1e-6)
    assert "/api/v1/alarms" in api.get("/openapi.json").json()["paths"]


def test_history_downsamples_and_keeps_bad_readings_empty(api):
    period = {"tag": "PT-045", "start": int(START), "end": int(START) + 1200}
    raw = api.get("/api/v1/lines/crude/history", params=period).json()["items"]
    coarse = api.get("/api/v1/lines/crude/history", params=period | {"points": 12}).json()["items"]
    assert (len(raw), len(coarse), raw[-1]["value"], coarse[-1]["value"]) == (600, 12, None, None)
    assert coarse[0]["high"] == max(point["value"] for point in raw[:50])


def test_migrations_build_the_tables_that_the_code_uses(crude, database):
    with start(crude, database).store.engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_each_odd_sample_has_a_counted_outcome(crude, database):
    engine = start(crude, database).engine
    engine.submit([Sample(tag, START, 1000.0) for tag in crude.tags], None)
    engine.cycle()
    odd = [
        ("FT-IN", START - 1, 1.0),
        ("FT-IN", time.time() + 999, 1.0),
        ("other", START, 1.0),
        ("FT-IN", START + 2, None),
    ]
    engine.submit([Sample(*sample) for sample in odd], None)
    engine.cycle()
    assert engine.outcomes == {"good": 7, "late": 1, "wrong_clock": 1, "unknown_tag": 1, "bad": 1}


def test_samples_are_acknowledged_only_once_stored(crude, database):
    runtime, acknowledged = start(crude, database), []
    runtime.engine.submit([Sample("FT-IN", START, 1.0)], lambda: acknowledged.append(True))
    for old, new, stored in [("samples", "away", False), ("away", "samples", True)]:
        with runtime.store.engine.begin() as connection:
            connection.exec_driver_sql(f"ALTER TABLE {old} RENAME TO {new}")
        runtime.engine.cycle()
        assert bool(acknowledged) == ("engine" not in runtime.problems()) == stored


def test_silence_raises_coverage_until_readings_return(crude, database):
    runtime, later = start(crude, database), time.time() + 60
    watch = runtime.engine.watches["crude"]
    watch.step(later)
    (alarm,), _ = runtime.store.page_of_alarms(10, None, None, kind="coverage", is_open=True)
    watch.add(0, Sample("PT-000", START, 1.0), later)
    watch.step(later)
    assert runtime.store.alarm(alarm.id).ended_at


@pytest.mark.parametrize(
    ("payload", "expected"),
    [
        (b"52.5", ("PT", 9.0, 52.5)),
        (b'{"tag": "A", "time": "1970-01-01T01:01:00+01:00", "value": "7"}', ("A", 60.0, 7.0)),
        (b'[{"time": 5, "value": 7, "quality": "uncertain"}]', ("PT", 5.0, None)),
        (b"NaN", ("PT", 9.0, None)),
        (b"true", ("PT", 9.0, None)),
    ],
)
def test_mqtt_payloads(payload, expected):
    assert parse_message("plant/PT", payload, 9.0) == [Sample(*expected)]


def test_a_retained_value_is_not_stamped_with_now():
    with pytest.raises(ValueError, match="a time must be"):
        parse_message("plant/PT", b"52.5", None)
