"""Detection and delivery go on while the database is down, and end as one stored alarm."""

import asyncio
import itertools
import threading
import time
from unittest import mock

import pytest

from gradeline.live import fallback
from gradeline.live.framer import Framer
from gradeline.server import free_port
from gradeline.store.database import Database
from gradeline_adapters.publishers import mqtt_publisher, play
from gradeline_adapters.samples import Sample
from tests.support.databases import Administrator
from tests.support.recordings import START
from tests.support.servers import mosquitto, receiver, wait_for
from tests.support.worker import samples_of


@pytest.fixture
def hook():
    with receiver() as (url, messages):
        yield {"webhook": [{"name": "hook", "url": url, "kinds": ["leak"]}]}, messages


def raised(messages):
    return [(m.headers["webhook-id"], m.content["data"]["id"]) for m in messages if m.content["type"] == "alarm.raised"]


def feed_in_outage(worker, frames):
    worker.turn(samples=samples_of(worker.line, frames[:1]))
    worker.turn(later_s=4, samples=samples_of(worker.line, frames[1:]))


def recover(*workers):
    for worker in workers * 3:
        worker.turn(later_s=2)


def test_a_leak_in_an_outage_is_delivered_at_once_and_stored_under_the_same_id(start, postgresql, leak_frames, hook):
    settings, messages = hook
    with receiver() as (url, alerts):
        worker = start(postgresql, alertmanager=[{"name": "pager", "urls": [url], "kinds": ["leak"]}], **settings)
        worker.feed(leak_frames[:400])
        watch, answered = worker.runtime.overview.watches["crude"], []
        with Administrator(postgresql).down():
            with worker.clock():
                worker.runtime.intake.submit([], lambda: answered.append(True))
            feed_in_outage(worker, leak_frames[400:560])
            ((_, alarm_id),) = raised(messages)
            for first in range(560, 620, 10):  # longer than an Alertmanager remembers
                worker.turn(later_s=25, samples=samples_of(worker.line, leak_frames[first : first + 10]))
            firing = [m.content[0] for m in alerts if m.content]
            assert len(firing) >= 4 and {alert["labels"]["alarm_id"] for alert in firing} == {alarm_id}
            assert float(firing[-1]["annotations"]["volume_m3"]) > float(firing[0]["annotations"]["volume_m3"])
            assert answered and not worker.runtime.is_ready() and worker.items("lines")[0]["state"] == "steady"
            metrics = worker.api.get("/metrics").text
            assert 'open_alarms{kind="leak",line="crude"} 1.0' in metrics and "database_up 0.0" in metrics
        recover(worker)
    (alarm,) = worker.items("alarms")
    assert alarm["id"] == alarm_id and len(raised(messages)) == 1 and worker.runtime.overview.watches["crude"] is watch
    assert (
        len(worker.items("lines/crude/history", tag="FT-IN", end=int(START) + 2000)) == 620
        and worker.runtime.problems() == {}
    )
    assert worker.runtime.engine.outcomes == {"good": 620 * 7}
    assert {"database_lost", "database_recovered"} <= {event["action"] for event in worker.items("audit")}
    assert all(message["delivered_at"] for message in worker.items("deliveries"))


def test_samples_detected_from_memory_are_not_taken_again_from_the_journal(start, postgresql, leak_frames):
    worker = start(postgresql)
    with mock.patch.object(Framer, "add", autospec=True, side_effect=Framer.add) as add:
        with Administrator(postgresql).down():
            feed_in_outage(worker, leak_frames[:100])
            worker.turn()  # for the balances, which share an entry of the journal with the samples
        recover(worker)
    assert worker.runtime.problems() == {} and add.call_count == 100 * 7


def test_a_line_opened_at_the_end_of_an_outage_gets_its_samples_from_the_journal(start, postgresql, crude, leak_frames):
    worker = start(postgresql)
    worker.feed(leak_frames[:400])
    runtime = worker.runtime
    with Administrator(postgresql).down():
        feed_in_outage(worker, leak_frames[400:402])
        worker.feed(leak_frames[402:410])
    runtime.overview.lines = {"crude": crude, "twin": crude.model_copy(update={"name": "twin"})}
    with mock.patch.object(runtime.intake, "_database", None):  # the journal is the last to work again
        worker.turn_until(lambda: "twin" in runtime.overview.watches)
    recover(worker)
    assert runtime.overview.watches["twin"].framer.done_until == leak_frames[409][0]


def test_the_fallback_leaves_half_the_time_to_an_engine_that_is_catching_up(start, postgresql, leak_frames):
    worker = start(postgresql)
    with Administrator(postgresql).down():
        feed_in_outage(worker, leak_frames[:10])
        with mock.patch.object(fallback, "time", wraps=time) as clock, worker.clock():
            clock.time, clock.monotonic, clock.sleep = time.time, itertools.count(0, 3).__next__, mock.Mock()
            worker.runtime.fallback.cycle()
            assert not clock.sleep.called
            worker.runtime.engine.progress.renew()
            worker.runtime.fallback.cycle()
    clock.sleep.assert_called_once_with(3)


def test_a_stored_alarm_that_was_not_yet_delivered_is_sent_from_memory(start, postgresql, leak_frames):
    answers = [204, 500]
    with receiver(lambda _: (answers.pop() if answers else 204, {})) as (url, messages):
        worker = start(postgresql, webhook=[{"name": "hook", "url": url}])
        worker.feed(leak_frames[:560])
        with Administrator(postgresql).down():
            feed_in_outage(worker, leak_frames[560:570])
            assert [message.status for message in messages[:2]] == [500, 204] and len(set(raised(messages))) == 1


def test_a_database_that_hangs_blinds_nothing(start, postgresql, leak_frames, hook):
    settings, messages = hook
    worker = start(postgresql, **settings)
    worker.feed(leak_frames[:400])
    loops = worker.runtime.loops
    hanging = [threading.Thread(target=loops[name].run_once) for name in ("intake", "engine")]
    with Database(postgresql).transaction() as connection:
        connection.exec_driver_sql("LOCK journal")
        worker.runtime.intake.submit(samples_of(worker.line, leak_frames[400:560]), None)
        for thread in hanging:
            thread.start()
        wait_for(lambda: worker.runtime.engine.progress.is_stalled(time.time() + 11))
        worker.ahead_s += 11
        with worker.clock():
            loops["fallback"].run_once()
            loops["direct hook"].run_once()
        ((_, alarm_id),) = raised(messages)
    for thread in hanging:
        thread.join()
    recover(worker)
    assert [alarm["id"] for alarm in worker.items("alarms")] == [alarm_id] and len(raised(messages)) == 1


@pytest.fixture
def cut_off(start, postgresql, leak_frames, hook):
    """One worker has raised a leak from memory, and the other has got its line since."""
    first, second = start(postgresql, **hook[0]), start(postgresql, **hook[0])
    first.feed(leak_frames[:440])
    with Administrator(postgresql).down():
        second.turn()
        feed_in_outage(first, leak_frames[440:560])
    second.turn_until(lambda: second.turn(later_s=6) or second.runtime.overview.watches)
    return first, second, raised(hook[1])[0][1]


def test_the_worker_that_gets_the_line_afterwards_follows_the_same_alarm(cut_off, leak_frames, hook):
    first, second, alarm_id = cut_off
    recover(first, second)
    second.feed(leak_frames[560:620])
    (alarm,) = second.items("alarms", kind="leak")
    assert alarm["id"] == alarm_id and alarm["volume_m3"] > 3 and len(set(raised(hook[1]))) == 1


def test_if_it_has_raised_its_own_meanwhile_just_one_alarm_stays_open(cut_off, leak_frames):
    first, second, alarm_id = cut_off
    second.feed(leak_frames[500:700])
    (own,) = second.items("alarms", kind="leak")
    recover(first, second)
    assert second.items("alarms", kind="leak", open=True) == [own]
    assert f"goes on as alarm {own['id']}" in second.get(f"alarms/{alarm_id}")["summary"]


def test_a_worker_reads_anothers_source_for_its_own_lines(start, postgresql, crude, leak_frames, hook, caplog):
    (settings, messages), port = hook, free_port()
    settings |= {"source": [{"kind": "mqtt", "port": port}], "late_wait_s": 0.5}
    lines = [crude, crude.model_copy(update={"name": "other"})]
    first, second = start(postgresql, lines, **settings), start(postgresql, lines, **settings)
    first.feed(leak_frames[:440])
    recover(first, second)
    assert list(second.runtime.overview.watches) == ["other"] and "source mqtt-1" in first.runtime.leases.held

    async def publish_until_it_is_raised():
        reading = asyncio.create_task(second.runtime.source_runner.run())
        async with mqtt_publisher(crude, f"mqtt://127.0.0.1:{port}") as publish:
            await asyncio.to_thread(wait_for, lambda: f"{port}: connected" in caplog.text)
            await play(leak_frames[440:560], publish, 1000)
            await asyncio.to_thread(second.turn_until, lambda: messages)
        reading.cancel()

    with mosquitto(port), Administrator(postgresql).down(), caplog.at_level("INFO", "gradeline_adapters"):
        feed_in_outage(second, [])
        asyncio.run(publish_until_it_is_raised())
    assert messages[0].content["data"]["line"] == "other"


def test_when_memory_is_full_the_oldest_samples_go_and_detection_stays(
    start, postgresql, leak_frames, hook, monkeypatch
):
    monkeypatch.setattr("gradeline.live.intake._MOST_WAITING", 500)
    settings, messages = hook
    worker = start(postgresql, **settings)
    worker.feed(leak_frames[:400])
    with Administrator(postgresql).down():
        for first in range(400, 560, 40):
            feed_in_outage(worker, leak_frames[first : first + 40])
            assert worker.runtime.intake.backlog <= 500
    assert len(raised(messages)) == 1 and worker.runtime.intake.refused["overflow"] > 0


def test_after_a_failover_to_an_earlier_copy_detection_goes_on(start, postgresql, leak_frames, hook):
    settings, messages = hook
    worker, server = start(postgresql, **settings), Administrator(postgresql)
    worker.feed(leak_frames[:300])
    server.make_copy()
    recover(worker)
    for first in range(300, 560, 52):
        worker.feed(leak_frames[first : first + 52])
    (before,) = worker.items("alarms")
    server.fail_over_to_copy()
    recover(worker)
    worker.feed(leak_frames[560:700])
    (after,) = worker.items("alarms")
    assert after["id"] == before["id"] and after["volume_m3"] == pytest.approx(45 * 500 / 3600, rel=0.1)
    assert (
        len(worker.items("lines/crude/history", tag="FT-IN", end=int(START) + 2000)) == 700
        and len(raised(messages)) == 1
    )
    assert "database_went_back" in [event["action"] for event in worker.items("audit")] and worker.runtime.is_ready()


def test_a_loss_that_was_closed_since_the_copy_does_not_stand_open_again(start, postgresql, leak_frames):
    worker, server = start(postgresql), Administrator(postgresql)
    worker.feed(leak_frames[:550])
    server.make_copy()
    recover(worker)
    worker.post(f"alarms/{worker.items('alarms')[0]['id']}/close", verdict="false")
    worker.turn(later_s=2, samples=samples_of(worker.line, leak_frames[550:560]))
    server.fail_over_to_copy()
    recover(worker)
    assert worker.items("alarms", open=True) == [] and worker.get("lines/crude")["closed_loss_m3h"] > 0


def test_an_earlier_copy_is_noticed_though_its_journal_has_caught_up(start):
    worker = start()
    worker.submit([Sample("FT-IN", START, 1.0)])
    history = worker.runtime.engine.history
    with worker.runtime.database.transaction() as connection:
        connection.exec_driver_sql("DELETE FROM journal")
        connection.exec_driver_sql("DELETE FROM journal_parts")
        connection.exec_driver_sql("UPDATE counters SET value = 0")
    worker.submit([Sample("FT-IN", START + 2, 2.0)])
    worker.turn(later_s=2)
    assert worker.runtime.engine.history is not history
    assert worker.runtime.engine.history.read(["FT-IN"], 0)["FT-IN"][:, 1].tolist() == [1.0, 2.0]
