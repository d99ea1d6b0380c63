"""Publishers on a real broker that share names, repeat old times, or have a clock that is not to be used."""

import asyncio
import json
import logging
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from gradeline.server import free_port
from gradeline_adapters.mqtt import names
from gradeline_adapters.mqtt.json_reader import JsonReader
from gradeline_adapters.mqtt.reader import Message
from gradeline_adapters.probe import probe
from tests.support.plant import broker, mqtt_client, reading, source_settings, until
from tests.support.recordings import START


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with broker(tmp_path_factory.mktemp("broker"), port := free_port()):
        yield port


@pytest.fixture(scope="module")
def send(port):
    with mqtt_client(port) as client:
        yield lambda topic, content: client.publish(f"gradeline/{topic}", json.dumps(content), qos=1).wait_for_publish(
            30
        )


def iso(moment):
    return datetime.fromtimestamp(moment, UTC).isoformat()


def telegraf(value, moment, field="PT", **tags):
    fields = {field: value, "Quality": "OK (0x0)"}
    return {"name": "opcua", "tags": tags, "fields": fields, "timestamp": round(1000 * moment)}


def pubsub(value, moment, field="PT", writer=1, publisher="plc", **times):
    payload = {field: {"Value": value, "SourceTimestamp": iso(moment), **times}}
    return {"PublisherId": publisher, "Messages": [{"DataSetWriterId": writer, "Payload": payload}]}


def reader_of(**keys):
    return JsonReader(source_settings(kind="mqtt", **keys), ["PT", "FT"])


def read(reader, content, now, **flags):
    return reader.read(Message("plant", json.dumps(content).encode(), now, **flags))


# The format, what sends the value `n` from instrument `n`, and the name that tells the second.
NAMESAKES = {
    "tags": ("telegraf", lambda n: ("a", telegraf(n, START, host="h", site=f"{n}, up")), "opcua.PT{site=2%2C up}"),
    "topic": ("kepware", lambda n: (n, {"id": "RTU.PT", "v": n, "t": START}), "RTU.PT{topic=gradeline/topic/2}"),
    "writer": ("opcua-pubsub", lambda n: ("a", pubsub(n, START, writer=n)), "PT{writer=2}"),
    "publisher": ("opcua-pubsub", lambda n: ("a", pubsub(n, START, publisher=n)), "PT{publisher=2}"),
    "node": ("opcua-pubsub", lambda n: ("a", {"NodeId": f"i={n}", "DisplayName": "PT", "Value": n}), "PT{node=i=2}"),
}


def test_two_instruments_of_one_name_are_not_mixed(port, send):
    async def told_apart_by(difference, form, message, second):
        keys = {"kind": "mqtt", "port": port, "format": form, "persistent": False, "topic": f"gradeline/{difference}/+"}
        async with (
            reading(["PT"], **keys) as (health, guessed),
            reading(["PT"], client_id=f"told {difference}", names={"PT": second}, **keys) as (told_health, told),
            reading(["PT"], client_id=f"merging {difference}", merge_publishers=True, **keys) as (_, merged),
        ):
            for topic, content in map(message, (1, 2, 1, 2)):
                send(f"{difference}/{topic}", content)
            await until(lambda: len(guessed) == len(told) == len(merged) == 4 and health.problem)
            assert [taken.values("PT") for taken in (guessed, told, merged)] == [[1, 1], [2, 2], [1, 2, 1, 2]]
            assert f"and {second!r} end in PT; say which" in health.problem and not told_health.problem

    async def run():
        await asyncio.gather(*(told_apart_by(difference, *case) for difference, case in NAMESAKES.items()))

    asyncio.run(run())


def test_browsing_shows_the_labels_that_tell_namesakes_apart(port, send):
    async def run():
        settings = source_settings(kind="mqtt", port=port, format="telegraf")
        listening = asyncio.create_task(asyncio.to_thread(probe, [settings], [], 1))
        while not listening.done():
            send("a", [telegraf(1, START, field, host="h", site=site) for field, site in ("P1", "P2", "Q1")])
            await asyncio.sleep(0.1)
        return listening.result()[0]

    assert sorted(asyncio.run(run()).samples) == ["opcua.P{site=1}", "opcua.P{site=2}", "opcua.Q"]


@pytest.mark.parametrize(("first_lives", "values"), [(False, {2}), (True, set())])
def test_a_publisher_whose_labels_changed_gets_its_tag_back(monkeypatch, caplog, first_lives, values):
    reader, clock, used = reader_of(format="telegraf"), SimpleNamespace(now=0), set()
    monkeypatch.setattr(names, "time", SimpleNamespace(monotonic=lambda: clock.now))
    read(reader, telegraf(1, START, host="old"), START)
    for clock.now in range(10, 100, 5):
        used |= {s.value for s in read(reader, telegraf(2, START + clock.now, host="new"), START) if s.tag == "PT"}
        if first_lives and clock.now == 20:
            read(reader, telegraf(1, START, host="old"), START)
    assert used == values and bool(reader.problem) == first_lives and ("now read from" in caplog.text) != first_lives


@pytest.mark.parametrize(("form", "message"), [("telegraf", telegraf), ("opcua-pubsub", pubsub)])
def test_a_repeat_under_an_old_time_shows_that_the_value_stands(port, send, form, message):
    async def run():
        async with reading(["PT"], kind="mqtt", port=port, format=form, persistent=False) as (_, taken):
            started = time.time()
            while not taken or taken[-1].time < started:
                assert time.time() < started + 30
                send("a", message(5, started - 3 * 86400))
                await asyncio.sleep(0.15)
            assert set(taken.values("PT")) == {5} and taken[-1].held

    asyncio.run(run())


def test_repeats_follow_the_sources_clock_and_stand_only_while_they_come():
    reader, slow_s = reader_of(format="telegraf"), 30
    for second in (0, 2):
        read(reader, telegraf(second, START + second - slow_s), START + second)
    repeats = [read(reader, telegraf(2, START + 2 - slow_s), START + second)[0] for second in range(4, 40, 2)]
    assert [sample.time - START + slow_s for sample in repeats] == list(range(2, 38, 2))
    assert read(reader, telegraf(2, START + 2 - slow_s), START + 900, waited=True)[0].time == repeats[-1].time
    (change,) = read(reader, telegraf(3, START + 35 - slow_s), START + 901)  # it was under way meanwhile
    assert repeats[-1].time < change.time < repeats[-1].time + 0.01 and not change.held and not reader.tick(None)
    (last,) = read(reader, telegraf(3, START + 35 - slow_s), START + 903)
    assert last.held and reader.tick(None) == [last._replace(held=False)] and not reader.tick(None)


def test_a_value_that_moves_under_an_old_time_is_dated_anew():
    reader = reader_of(format="telegraf")
    samples = [read(reader, telegraf(second, START - 86400), START + second)[0] for second in (0, 2, 4)]
    assert [sample.time for sample in samples[1:]] == [START + 2, START + 4]
    assert reader.rejected == {"no_source_time": 2}


def test_a_steady_line_on_telegraf_is_neither_missing_nor_silent(start, crude, leak_frames):
    worker, reader = start(late_wait_s=2), JsonReader(source_settings(kind="mqtt", format="telegraf"), crude.tags)
    values = {item.tag: item.from_si(value) for item, value in zip(crude.instruments, leak_frames[0][1], strict=True)}
    began = time.time()
    for _ in range(8):  # Telegraf polls every 2 s, and sends every 10 s
        batch = {"metrics": [telegraf(value, began - 3600, tag) for _ in range(5) for tag, value in values.items()]}
        worker.submit(read(reader, batch, time.time() + worker.ahead_s))
        worker.turn(later_s=10)
    line = worker.get("lines/crude")
    assert datetime.fromisoformat(line["time"]).timestamp() > began + 40
    assert all(item["value"] is not None and item["state"] != "missing" for item in line["instruments"])
    assert not [alarm for alarm in worker.items("alarms") if "no readings" in alarm["summary"]]


def test_a_source_chooses_whose_clock_dates_its_samples(port, send):
    keys = {"kind": "mqtt", "port": port, "format": "opcua-pubsub", "persistent": False}

    async def run():
        async with (
            reading(["PT"], client_id="a", timestamp="server", **keys) as (_, by_server),
            reading(["PT"], client_id="b", timestamp="arrival", **keys) as (_, by_arrival),
        ):
            before = time.time()
            send("a", [pubsub(n, START + 2 * n, ServerTimestamp=iso(START + 500)) for n in (1, 2)])
            send("a", pubsub(3, 0, SourceTimestamp="09.03.2026 08:15", ServerTimestamp=iso(START + 501)))
            await until(lambda: len(by_server) == len(by_arrival) == 3)
            assert [sample.time - START for sample in by_server] == [498, 500, 501]
            assert before <= by_arrival[0].time + 2 == by_arrival[1].time <= by_arrival[2].time <= time.time()

    asyncio.run(run())


def test_the_log_tells_of_a_loss_and_a_recovery_once(tmp_path, caplog):
    caplog.set_level(logging.INFO, "gradeline_adapters")

    async def run():
        async with reading(["A"], connects=False, kind="mqtt", port=own_port, persistent=False) as (health, _):
            for _ in range(2):
                with broker(tmp_path, own_port):
                    await until(lambda: health.connected)
                await until(lambda: not health.connected)

    own_port = free_port()
    asyncio.run(run())
    told = [message.split(": ")[1].split(" after")[0] for message in caplog.messages if f":{own_port}" in message]
    assert told[0] == "cannot connect"
    assert [text for text in told if text != "cannot connect"] == [
        "connected",
        "connection lost",
        "connected again",
        "connection lost",
    ]
