"""A source in a process of its own, against a real broker and a real OPC UA server."""

import asyncio
import json
import logging
import signal
import subprocess
import sys
from contextlib import asynccontextmanager

import psutil
import pytest

from gradeline.server import free_port
from gradeline_adapters import source_process
from gradeline_adapters.running import running
from gradeline_adapters.samples import Sample
from gradeline_adapters.source_process import SourceProcess
from tests.support.plant import URI, Plant, Taken, broker, publish, source_settings, until
from tests.support.servers import process, wait_for

PARENT = """
import asyncio, sys
from gradeline_adapters.mqtt import MqttSettings
from gradeline_adapters.source_process import SourceProcess

source = SourceProcess(MqttSettings(kind="mqtt", port=int(sys.argv[1])), ["A"], print)

async def main():
    task = asyncio.create_task(source.run())
    while not source.health.connected:
        await asyncio.sleep(0.05)
    print("connected", flush=True)
    await task

asyncio.run(main())
"""


@pytest.fixture
def port(tmp_path):
    with broker(tmp_path, port := free_port()):
        yield port


@asynccontextmanager
async def reading_apart(stores=True, **keys):
    def sink(columns, stored):
        taken(map(Sample, *columns), stored)

    source, taken = SourceProcess(source_settings(**keys), ["A"], sink), Taken(stores)
    async with running([source]):
        await until(lambda: source.health.connected)
        yield source, taken


def stamped(*numbers):
    return [("gradeline/A", json.dumps({"time": 1e9 + number, "value": number})) for number in numbers]


def children():
    return [child for child in psutil.Process().children() if "run_as_child" in " ".join(child.cmdline())]


def test_only_what_the_parent_has_stored_is_acknowledged(port, caplog):
    caplog.set_level(logging.INFO, "gradeline_adapters")

    async def run():
        async with reading_apart(stores=False, kind="mqtt", port=port) as (_, taken):
            publish(port, *stamped(*range(30)))
            await until(lambda: len(taken) == 30)
        async with reading_apart(kind="mqtt", port=port) as (source, taken):
            publish(port, ("gradeline/A", b"\xff"))
            await until(lambda: source.health.rejected["unreadable"])
            assert taken.values("A") == list(range(30))
        async with reading_apart(kind="mqtt", port=port) as (source, taken):
            publish(port, *stamped(30))
            await until(lambda: taken)
            assert taken.values("A") == [30]
        assert not (source.health.connected or children())

    asyncio.run(run())
    assert f"MQTT broker 127.0.0.1:{port}: connected" in caplog.messages


def test_an_opcua_server_is_read_and_its_values_end_with_the_source():
    async def run():
        plant = await Plant.create()
        async with plant.server:
            await plant.add("A", 7)
            async with reading_apart(kind="opcua", url=plant.url, namespace=URI) as (_, taken):
                await until(lambda: taken.now("A") == 7)
                assert taken.of("A")[-1].held
        assert not taken.of("A")[-1].held

    asyncio.run(run())


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_child_that_dies_or_hangs_is_a_failure(port, fate, monkeypatch):
    async def run():
        source = SourceProcess(source_settings(kind="mqtt", port=port), ["A"], print)
        task = asyncio.create_task(source.run())
        await until(lambda: source.health.connected)
        monkeypatch.setattr(source_process, "_CHILD_HANGS_AFTER_S", 1.0)
        monkeypatch.setattr(source_process, "_LONGEST_STOP_S", 0.1)
        (child,) = children()
        child.send_signal(fate)
        with pytest.raises(ChildProcessError):
            await asyncio.wait_for(task, 40)
        assert not (source.health.connected or children())

    asyncio.run(run())


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_the_child_of_a_dead_or_frozen_worker_lets_go_of_the_broker(port, fate):
    with process(sys.executable, "-c", PARENT, port, stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == b"connected\n"
        (child,) = psutil.Process(parent.pid).children()
        assert child.net_connections()
        parent.send_signal(fate)
        wait_for(lambda: not child.is_running() or child.status() == psutil.STATUS_ZOMBIE, 40)
