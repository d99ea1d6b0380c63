"""A line with stations and signals in the running service."""

import time

import numpy as np
import pytest

from gradeline.store import archive
from gradeline_adapters.line_file import load_line
from gradeline_adapters.samples import Sample
from tests.support.recordings import START, record
from tests.support.servers import service, wait_for
from tests.support.worker import samples_of

TOKEN = "a-token-for-this-test-only-0123456789"
DAY_S = 86_400


@pytest.fixture(scope="module")
def line(examples):
    return load_line(examples / "three-stations.toml")


@pytest.fixture(scope="module")
def frames(line):
    """A pig leaves after 300 s, and the line ruptures at km 104 after 1500 s."""
    times, values = record(line, 1800, pig=[{"at_s": 300}], leak=[{"at_s": 1500, "km": 104, "percent": 60}])
    return list(zip(times.tolist(), values, strict=True))


def measurements(line, frames):
    tags = {item.tag for item in line.instruments if not item.is_signal}
    return [sample for sample in samples_of(line, frames) if sample.tag in tags]


def values_shown(worker):
    return {item["tag"]: item["value"] for item in worker.get("lines/three-stations")["instruments"]}


def test_a_served_line_with_stations_raises_one_rupture(
    line, frames, examples, postgresql, compiled, tmp_path, monkeypatch
):
    signals, last, readings = {item.tag: item.kind for item in line.instruments if item.is_signal}, {}, []
    for tag, moment, value, *_ in samples_of(line, frames):
        value = value > 0.5 if signals.get(tag) in ("valve", "pig", "relief") else value
        if tag not in signals or last.get(tag) != value:
            readings.append({"tag": tag, "time": moment, "value": value})
        last[tag] = value
    monkeypatch.setenv("TOKEN", TOKEN)
    settings = f"database = '{postgresql}'\n[[token]]\nname = 'a'\nrole = 'admin'\nsecret = {{env = 'TOKEN'}}"
    with service(tmp_path, examples / "three-stations.toml", settings) as api:
        api.headers["Authorization"] = f"Bearer {TOKEN}"

        def get(path=""):
            return api.get(f"/api/v1/lines/three-stations{path}").json()

        wait_for(lambda: api.get("/readyz").status_code == 200)
        refusal = api.post("/api/v1/samples", json=[{"tag": "FT-IN", "time": START, "value": True}])
        assert refusal.status_code == 422 and "FT-IN needs a number" in refusal.text
        assert api.post("/api/v1/samples", json=readings).json()["stored"] == len(readings)
        (alarm,) = wait_for(lambda: api.get("/api/v1/alarms").json()["items"])
        wait_for(lambda: 'gradeline_open_ruptures{line="three-stations"} 1.0' in api.get("/metrics").text)
        detail, profile, gradient, days = get(), get("/profile"), get("/gradient"), get("/over-short")["items"]
        metrics = api.get("/metrics").text
    assert (alarm["kind"], alarm["rupture"], alarm["km"]) == ("leak", True, pytest.approx(104, abs=10))
    assert "rupture" in alarm["methods"] and days[0]["compensated_m3"] == pytest.approx(alarm["volume_m3"], rel=0.3)
    instruments = {item["tag"]: item for item in detail["instruments"]}
    assert (instruments["PT-072-S"]["side"], instruments["FT-IN"]["side"]) == ("upstream", None)
    assert (instruments["ZT-023"]["value"], instruments["PIG-072"]["value"]) == (100, 0)
    assert detail["pigs_km"] == [pytest.approx(2.7, abs=0.5)]  # 1500 s at 1.8 m/s
    methods = {method["name"]: method for method in detail["methods"]}
    assert (methods["static test"]["state"], methods["rupture"]["state"]) == ("waiting", "watching")
    assert methods["static test"]["says"] and methods["rupture"]["sensitivity"][0]["rate_m3h"] > 0
    assert 'gradeline_method_state{line="three-stations",method="static test",state="waiting"} 1.0' in metrics
    assert 'gradeline_method_sensitivity_cubic_meters_per_second{line="three-stations",method="rupture"}' in metrics
    assert profile["stations"] == [{"name": "Ridge", "km": 72}, {"name": "Ford", "km": 139}]
    suction, discharge = np.array(gradient["modelled_head_m"])[np.isclose(gradient["km"], 72)]
    assert discharge > suction + 100


def test_silent_signals_do_not_hold_up_the_clock(start, line, frames):
    worker, tags = start(lines=[line]), line.tags[:10]  # most measurements, but under a third of all tags
    worker.submit([sample for sample in samples_of(line, frames[:20]) if sample.tag in tags])
    assert worker.get("lines/three-stations")["time"] is not None


def test_signals_alone_are_silence(start, line, frames):
    worker = start(lines=[line])
    worker.feed(frames[:20])
    for step in range(1, 5):
        worker.turn(later_s=10, samples=[Sample("ZT-023", frames[19][0] + 10 * step, 100.0, held=True)])
    assert "no readings" in worker.items("alarms", kind="coverage")[0]["summary"]


def test_signals_restated_on_a_dead_line_do_not_pile_up(start, line, frames):
    worker = start(lines=[line])
    worker.feed(frames[:20])
    worker.turn(later_s=DAY_S, samples=[Sample("ZT-023", time.time() + n, 50.0, held=True) for n in range(100)])
    assert len(worker.runtime.overview.watches[line.name].framer._aligner._waiting) == 3  # one sample's fields


def test_a_signals_last_value_outlasts_retention_and_a_restart(start, database, line, frames):
    worker = start(database, [line], retention_days=1)
    changes = [(300, 1.0, False), (200, 2.0, False), (100, 3.0, True)]
    worker.submit([Sample("PUMPS-072", START - days * DAY_S, value, historical=old) for days, value, old in changes])
    for seconds in (301, 2 * DAY_S):
        worker.turn(later_s=seconds)
    assert len(archive.read(worker.runtime.database, ["PUMPS-072"], 0, START)["PUMPS-072"]) == 1
    worker.submit(measurements(line, frames[:20]))
    worker.runtime.close()
    worker = start(database, [line], ahead_s=worker.ahead_s)
    worker.submit(measurements(line, frames[20:40]))
    assert (values_shown(worker)["PUMPS-072"], values_shown(worker)["PUMPS-139"]) == (2, None)


def test_a_signal_that_changed_while_out_of_service_returns_with_that_value(start, line, frames):
    worker, change = start(lines=[line]), {"tag": "ZT-023", "reason": "limit switch"}
    worker.post("lines/three-stations/out-of-service", **change)
    worker.turn(later_s=2)
    worker.submit([Sample("ZT-023", START, 98.0), *measurements(line, frames[:20])])
    assert values_shown(worker)["ZT-023"] is None
    worker.post("lines/three-stations/return-to-service", **change)
    worker.turn(later_s=2)
    worker.submit(measurements(line, frames[20:40]))
    assert values_shown(worker)["ZT-023"] == pytest.approx(98)
