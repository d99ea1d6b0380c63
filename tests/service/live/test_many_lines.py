"""What lets one worker watch many lines must cost none of them an alarm, or its promptness."""

import json
import time
from datetime import datetime
from unittest import mock

import numpy as np
import pytest

from gradeline.live import engine, pending, source_runner
from gradeline.live.journal_reader import JournalReader
from gradeline.live.watch import Watch
from gradeline.server import free_port
from gradeline.store import descriptions, lines
from gradeline_adapters.source_process import SourceProcess
from gradeline_models.detection.monitor import Monitor
from tests.support.databases import Administrator
from tests.support.detection import changed
from tests.support.plant import broker, publish
from tests.support.recordings import record
from tests.support.servers import receiver, wait_for
from tests.support.worker import samples_of

WAIT_S, TURN_S = 2.0, 0.25


def framed(times, values):
    return list(zip(times.tolist(), values, strict=True))


def test_a_line_steps_once_a_tick_and_alarms_as_soon_as_its_wait_ends(start, crude):
    line = crude.model_copy(update={"scan_s": 1})
    times, values = record(line, 990, seed=3, leak=[{"at_s": 900, "km": 21, "percent": 5}])
    (expected,) = Monitor(line).feed(times, values)
    deciding = int(np.searchsorted(times, expected.raised_at))
    worker, frames, first = start(lines=[line], late_wait_s=WAIT_S), framed(times, values), deciding - 30
    with mock.patch("time.time", return_value=time.time()):  # only the worker's turns move its clock
        worker.feed(frames[:first])
        worker.turn(later_s=WAIT_S)
        with mock.patch.object(Watch, "step", autospec=True, side_effect=Watch.step) as step:
            for turn in range(round((30 + WAIT_S) / TURN_S) + 1):
                assert not worker.items("alarms")
                second, part = divmod(turn * TURN_S, 1)
                worker.turn(TURN_S, [] if part else samples_of(line, [frames[first + int(second)]]))
    (alarm,) = worker.items("alarms")
    assert datetime.fromisoformat(alarm["raised_at"]).timestamp() == expected.raised_at
    assert step.call_count <= 10


def test_in_an_outage_a_line_also_steps_seldom_and_alarms_as_soon(start, postgresql, crude, leak_frames):
    monitor = Monitor(crude)
    deciding = next(n for n, (at, values) in enumerate(leak_frames) if monitor.feed(np.array([at]), values[None]))
    with receiver() as (url, messages), mock.patch("time.time", return_value=time.time()):
        worker = start(postgresql, webhook=[{"name": "hook", "url": url}], late_wait_s=WAIT_S)
        worker.feed(leak_frames[: deciding - 10])
        with Administrator(postgresql).down():
            with mock.patch.object(Watch, "step", autospec=True, side_effect=Watch.step) as step:
                turns = round((10 * crude.scan_s + WAIT_S) / TURN_S) + 1
                for turn in range(turns):
                    assert not messages
                    scan, part = divmod(turn * TURN_S, crude.scan_s)
                    worker.turn(TURN_S, [] if part else samples_of(crude, [leak_frames[deciding - 10 + int(scan)]]))
            assert messages[0].content["type"] == "alarm.raised" and step.call_count < turns / 3


def test_after_an_outage_only_lines_with_alarms_are_checkpointed_at_once(
    start, postgresql, crude, leak_frames, monkeypatch
):
    monkeypatch.setattr(engine, "_BEHIND_FROM_LINES", 1)
    monkeypatch.setattr(pending, "_PUT_OFF_S_A_LINE", 100)
    monkeypatch.setattr(pending.random, "uniform", lambda _, longest: longest)
    quiet = changed(
        crude, name="quiet", instrument=[dict(item) | {"tag": f"q{item.tag}"} for item in crude.instruments]
    )
    worker = start(postgresql, [crude, quiet])

    def checkpointed_after(later_s, first, last):
        worker.turn(
            later_s,
            samples_of(crude, leak_frames[first:last]) + samples_of(quiet, leak_frames[first - 400 : last - 400]),
        )
        worker.turn()
        worker.turn()
        return [name for name in ("crude", "quiet") if lines.checkpoint(worker.runtime.database, name)]

    worker.feed(leak_frames[:400])
    with Administrator(postgresql).down():
        worker.turn(samples=samples_of(quiet, leak_frames[:1]))
        worker.ahead_s += 700  # beyond the longest time between checkpoints
    assert checkpointed_after(0, 401, 560) == ["crude"]
    assert checkpointed_after(601, 560, 570) == ["crude", "quiet"]


def test_in_a_long_cycle_a_line_with_signs_goes_ahead_however_slow_the_journal(start, crude, leak_frames, monkeypatch):
    quiet = [
        changed(crude, name=name, instrument=[i.model_dump() | {"tag": name + i.tag} for i in crude.instruments])
        for name in "abcdefg"
    ]
    worker, frames, stepped = start(lines=[crude, *quiet]), iter(leak_frames[450:]), []
    worker.turn_until(lambda: len(worker.runtime.overview.watches) == 8)
    worker.feed(leak_frames[:450])
    while not worker.runtime.overview.watches["crude"].shows_signs:
        worker.feed([next(frames)])

    def slow_step(watch, now, step=Watch.step):
        worker.ahead_s += 0.06
        stepped.append(watch.line.name)
        if len(stepped) == 4:
            worker.runtime.intake.submit(samples_of(crude, [next(frames)]), None)
            worker.runtime.intake.flush()
        step(watch, now)

    def slow_read(reader, now, read=JournalReader.read):
        worker.ahead_s += 0.3
        return read(reader, now)

    monkeypatch.setattr(Watch, "step", slow_step)
    monkeypatch.setattr(JournalReader, "read", slow_read)
    with mock.patch("time.time", return_value=time.time()):
        worker.turn(later_s=2)
    assert stepped[0] == "crude" and "crude" in stepped[4:6]
    assert sorted(name for name in stepped if name != "crude") == list("abcdefg")


def test_storing_many_descriptions_is_not_taken_for_a_hanging_database(start, crude, monkeypatch):
    worker, save, outages = start(), descriptions.save, []

    def slow_save(*arguments):
        worker.ahead_s += 4
        worker.runtime.fallback.cycle()
        outages.append(worker.runtime.fallback.since)
        return save(*arguments)

    monkeypatch.setattr(descriptions, "save", slow_save)
    worker.runtime.overview.describe([crude.model_copy(update={"name": name}) for name in "abcd"])
    worker.turn()
    assert outages == [None] * 4


def test_a_line_that_waits_long_for_late_samples_is_still_shown(start, crude, leak_frames):
    worker = start(late_wait_s=50)
    for frame in leak_frames[:45]:
        worker.turn(1, samples_of(crude, [frame]))
        with worker.clock():
            assert not worker.runtime.overview.unwatched()


def test_lines_that_share_tags_are_both_fed_and_each_sample_counted_once(start, crude, leak_frames):
    worker = start(lines=[crude, crude.model_copy(update={"name": "twin"})])
    worker.feed(leak_frames[:600])
    assert sorted(alarm["line"] for alarm in worker.items("alarms", kind="leak")) == ["crude", "twin"]
    worker.runtime.overview.describe([worker.runtime.overview.lines["twin"]])
    worker.turn()
    worker.feed(leak_frames[600:610])
    assert list(worker.runtime.overview.watches) == ["twin"]
    assert worker.runtime.engine.outcomes == {"good": 610 * len(crude.tags)}


@pytest.mark.parametrize(("rate", "behind_from"), [("_REFINEMENTS_A_S", 2), ("_REFINEMENTS_A_S_BEHIND", 1)])
def test_among_many_losses_refinements_wait_but_news_does_not(start, crude, monkeypatch, rate, behind_from):
    monkeypatch.setattr(engine, rate, 1 / 200)
    monkeypatch.setattr(engine, "_BEHIND_FROM_LINES", behind_from)
    leaks = [{"at_s": 900, "km": 21, "percent": 3}, {"at_s": 1560, "km": 21, "percent": 50}]
    frames, worker, versions = framed(*record(crude, 1660, seed=3, leak=leaks)), start(), []
    worker.feed(frames[:600])
    for first in range(600, len(frames), 10):
        worker.turn(2, samples_of(crude, frames[first : first + 10]))
        versions.append(worker.items("alarms", kind="leak"))
    assert 2 <= len({alarms[0]["volume_m3"] for alarms in versions[1:18]}) <= 4  # the monitor has made over ten
    assert any(alarm["rupture"] for alarm in versions[-1])


def test_a_worker_that_is_behind_puts_off_only_routine_checkpoints_and_not_for_ever(start, leak_frames, monkeypatch):
    monkeypatch.setattr(engine, "_BEHIND_FROM_LINES", 1)
    monkeypatch.setattr(pending, "_PUT_OFF_S_A_LINE", 200)
    monkeypatch.setattr(pending.random, "uniform", lambda _, longest: longest)
    worker = start()

    def checkpointed_after(later_s, frames):
        worker.ahead_s += later_s
        worker.feed(frames)
        return lines.oldest_checkpoint(worker.runtime.database, ["crude"])

    assert checkpointed_after(0, leak_frames[:550]) == leak_frames[549][0]  # with the leak's alarm
    assert checkpointed_after(330, leak_frames[550:560]) == leak_frames[549][0]
    assert checkpointed_after(271, leak_frames[560:570]) == leak_frames[569][0]


@pytest.mark.usefixtures("compiled")
def test_a_large_source_is_read_by_a_process_of_its_own(start, crude, leak_frames, tmp_path, monkeypatch):
    monkeypatch.setattr(source_runner, "_OWN_PROCESS_FROM_TAGS", len(crude.tags))
    with broker(tmp_path, port := free_port()):
        worker = start(source=[{"kind": "mqtt", "port": port}], late_wait_s=1)
        with worker.api:
            wait_for(lambda: worker.api.get("/readyz").is_success)
            assert isinstance(worker.runtime.sources["mqtt-1"], SourceProcess)
            scans = (samples_of(crude, [frame]) for frame in leak_frames[:600])
            bodies = [[{"tag": tag, "time": at, "value": value} for tag, at, value, *_ in scan] for scan in scans]
            publish(port, *(("gradeline/crude", json.dumps(body)) for body in bodies))
            (alarm,) = wait_for(lambda: worker.items("alarms", kind="leak"))
            assert 'gradeline_source_up{source="mqtt-1"} 1.0' in worker.api.get("/metrics").text
    assert alarm["km"] == pytest.approx(21, abs=2)
