import pytest

from tests.support.recordings import START


@pytest.fixture
def worker(start, database):
    return start(database)


def timeline(worker, alarm):
    return [(event["actor"], event["action"]) for event in reversed(worker.items(f"{alarm}/timeline"))]


def test_alarms_filter_page_and_acknowledge(worker):
    gauge, leak = worker.record(1, "instrument", tag="PT-045"), worker.record(2)
    first = worker.get("alarms", limit=1)
    second = worker.get("alarms", limit=1, cursor=first["next_cursor"])
    assert (first["items"], second["items"], second["next_cursor"]) == ([worker.get(leak)], [worker.get(gauge)], None)
    for note in ("crew sent'; --", "again"):
        assert worker.post(f"{leak}/acknowledge", note=note).json()["note"] == "crew sent'; --"
    assert timeline(worker, leak) == [("gradeline", "raised"), ("local", "acknowledged"), ("local", "noted")]
    assert (
        worker.items("alarms", acknowledged=False, open=True)
        == worker.items("alarms", state="unacknowledged")
        == [worker.get(gauge)]
    )
    assert worker.items("alarms", line="other") == worker.items("alarms", start=int(START) + 1) == []
    assert worker.post("alarms/none/acknowledge").status_code == 404


def test_a_loss_latches_where_a_fault_clears(worker):
    for number, kind, states in [(1, "tap", ["unacknowledged", "latched"]), (2, "instrument", ["returned", "cleared"])]:
        worker.record(number, kind)
        alarm = worker.record(number, kind, ended_at=START + 60)
        assert [worker.get(alarm)["state"], worker.post(f"{alarm}/acknowledge").json()["state"]] == states
        assert worker.post(f"{alarm}/shelve", reason="why", duration_s=60).status_code == 409


def test_shelving_needs_a_reason_and_calls_again_when_it_expires(worker):
    alarm = worker.record(1)
    worker.post(f"{alarm}/acknowledge")
    assert worker.post(f"{alarm}/shelve", reason=" ", duration_s=60).status_code == 422
    assert worker.post(f"{alarm}/shelve", reason="draw-off test", duration_s=600).json()["state"] == "shelved"
    worker.turn(later_s=500)
    assert worker.get(alarm)["state"] == "shelved"
    worker.turn(later_s=101)
    assert worker.get(alarm)["state"] == "unacknowledged"
    assert timeline(worker, alarm)[2:] == [("local", "shelved"), ("gradeline", "unshelved")]


def test_a_shelved_leak_comes_back_when_it_grows(worker):
    alarm = worker.record(1, rate_m3s=0.01)
    worker.post(f"{alarm}/acknowledge")
    worker.post(f"{alarm}/shelve", reason="known seep", duration_s=3600)
    states = [worker.get(worker.record(1, rate_m3s=rate))["state"] for rate in (0.015, 0.025)]
    assert states == ["shelved", "unacknowledged"]


def test_changes_follow_a_cursor(worker):
    leak, other = worker.record(1), worker.record(2)
    worker.post(f"{other}/close", verdict="test")
    standing = worker.get("changes")
    assert standing["items"] == [worker.get(leak)]
    assert worker.get("changes", cursor=standing["next_cursor"]) == standing | {"items": []}
    worker.post(f"{leak}/close", verdict="confirmed")
    third = worker.record(3)
    page = worker.get("changes", cursor=standing["next_cursor"], limit=1)
    assert page["items"] + worker.items("changes", cursor=page["next_cursor"]) == [worker.get(leak), worker.get(third)]


@pytest.mark.parametrize(("verdict", "states"), [("false", ["closed"]), ("confirmed", ["unacknowledged", "closed"])])
def test_only_a_false_verdict_accepts_a_running_loss(start, database, worker, leak_frames, verdict, states):
    worker.feed(leak_frames[:550])
    (alarm,) = worker.items("alarms")
    closed = worker.post(f"alarms/{alarm['id']}/close", verdict=verdict, note="by the crew").json()
    assert closed["verdict"] == verdict and closed["ended_at"] and closed["acknowledged_by"] == "local"
    worker.crash()  # before the monitor has heard of it
    worker = start(database)
    worker.feed(leak_frames[550:])
    assert [alarm["state"] for alarm in worker.items("alarms", kind="leak")] == states


def test_an_instrument_out_of_service_is_left_out_and_calls_nobody(start, database, leak_frames):
    worker = start(database)
    change = {"tag": "PT-045", "reason": "calibration"}
    worker.feed(leak_frames[:300])
    assert worker.post("lines/crude/out-of-service", **change).status_code == 204
    worker.turn(later_s=2)
    column = worker.line.tags.index("PT-045")
    worker.feed(
        [
            (moment, [v + 9e5 * (i == column) for i, v in enumerate(values)] + 0 * values)
            for moment, values in leak_frames[300:400]
        ]
    )
    (alarm,) = worker.items("alarms")
    assert (alarm["tag"], alarm["state"]) == ("PT-045", "out_of_service")
    assert worker.get("lines/crude")["instruments"][column]["state"] == "out_of_service"
    worker.post("lines/crude/return-to-service", **change)
    assert worker.items("alarms")[0]["state"] == "unacknowledged"
    assert [event["action"] for event in worker.items("audit", actor="local")] == ["in_service"] * 2 + [
        "out_of_service"
    ]


def test_a_removed_line_keeps_its_loss_and_ends_its_other_alarms(start, database, worker, crude):
    leak, fault = worker.record(1), worker.record(2, "instrument", tag="PT-045")
    worker.crash()
    worker = start(database, [crude.model_copy(update={"name": "renamed"})])
    assert [worker.get(alarm)["state"] for alarm in (leak, fault)] == ["unacknowledged", "returned"]
    assert 'gradeline_open_alarms{kind="leak",line="crude"} 1.0' in worker.api.get("/metrics").text
    assert worker.post(f"{leak}/close", verdict="test").json()["state"] == "closed"


def test_an_acknowledged_seep_calls_again_when_it_bursts(worker):
    worker.post(f"{worker.record(1, rate_m3s=0.01)}/acknowledge")
    states = [worker.get(worker.record(1, rate_m3s=rate))["state"] for rate in (0.015, 0.3)]
    assert states == ["acknowledged", "unacknowledged"]
