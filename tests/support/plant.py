"""Real servers and brokers on loopback, and a sink that remembers."""

import asyncio
import shutil
import socket
import subprocess
import time
from contextlib import asynccontextmanager, contextmanager
from datetime import UTC, datetime

import pytest
from asyncua import Server, ua
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import TypeAdapter

from gradeline.server import free_port
from gradeline_adapters.sources import SourceSettings, make_source
from tests.support.servers import process, wait_for

URI = "urn:test:plant"


def source_settings(**keys):
    return TypeAdapter(SourceSettings).validate_python(keys)


async def until(condition, seconds=40):
    async with asyncio.timeout(seconds):
        while not (result := condition()):
            await asyncio.sleep(0.02)
    return result


class Taken(list):
    """The samples handed over. With `stores=False` it never reports them stored."""

    def __init__(self, stores=True):
        self.stores = stores

    def __call__(self, samples, stored):
        self.extend(samples)
        if stored and self.stores:
            stored()

    def of(self, tag):
        return [sample for sample in self if sample.tag == tag and not sample.historical]

    def values(self, tag):
        return [sample.value for sample in self.of(tag)]

    def now(self, tag):
        return (self.values(tag) or ["nothing"])[-1]


@asynccontextmanager
async def reading(tags, stored_until=None, stores=True, connects=True, words=None, **keys):
    """Runs a source, and yields its health and what it hands over."""
    taken = Taken(stores)
    source = make_source(source_settings(**keys), tags, taken, stored_until, words)
    task = asyncio.create_task(source.run())
    try:
        await until(lambda: source.health.connected if connects else source.health.problem != "not connected yet")
        yield source.health, taken
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


@contextmanager
def broker(folder, port, *options):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if not program:
        pytest.skip("Mosquitto is not installed")
    # Started by root, it would change to a user who cannot read the test's files.
    rows = [
        "user root",
        "max_queued_messages 100000",
        f"listener {port} 127.0.0.1",
        *(options or ["allow_anonymous true"]),
    ]
    (folder / "mosquitto.conf").write_text("\n".join(rows) + "\n")
    with process(program, "-c", folder / "mosquitto.conf", stderr=subprocess.DEVNULL):
        wait_for(lambda: socket.create_connection(("127.0.0.1", port)).close() or True, 30)
        yield


@contextmanager
def mqtt_client(port):
    client = Client(CallbackAPIVersion.VERSION2)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def publish(port, *messages, retain=False):
    with mqtt_client(port) as client:
        for sent in [client.publish(topic, payload, qos=1, retain=retain) for topic, payload in messages]:
            sent.wait_for_publish(30)


@asynccontextmanager
async def cable(port):
    """A relay to a port, which can be cut, or made to swallow everything."""

    class Cable:
        state, writers = "whole", set()

        def cut(self):
            self.state = "cut"
            for writer in self.writers:
                writer.close()

    link = Cable()

    async def carry(reader, writer):
        link.writers.add(writer)
        try:
            while data := await reader.read(65536):
                if link.state == "whole":
                    writer.write(data)
        finally:
            writer.close()

    async def accept(reader, writer):
        if link.state == "cut":
            writer.close()
            return
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer), return_exceptions=True)

    async with await asyncio.start_server(accept, "127.0.0.1", 0) as relay:
        link.port = relay.sockets[0].getsockname()[1]
        try:
            yield link
        finally:
            link.cut()


def moment(seconds):
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


class Plant:
    """An OPC UA server. Making one is slow, so the tests of a module share it, each with tags of its own."""

    @classmethod
    async def create(cls, **options):
        plant = cls()
        plant.server, plant.port = Server(**options), free_port()
        plant.url = f"opc.tcp://127.0.0.1:{plant.port}"
        await plant.server.init()
        plant.server.set_endpoint(plant.url)
        plant.server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        return plant

    async def node(self, tag, namespace=URI):
        return self.server.get_node(ua.NodeId(tag, await self.server.register_namespace(namespace)))

    async def add(self, tag, value, at=None, namespace=URI, history=False):
        node = await self.node(tag, namespace)
        await self.server.nodes.objects.add_variable(node.nodeid, ua.QualifiedName(str(tag), 1), float(value))
        await self.set(tag, value, at or time.time(), namespace=namespace)
        if history:
            await self.server.historize_node_data_change(node, period=None)
        return node

    async def set(self, tag, value, at, status=0, namespace=URI):
        reading = ua.DataValue(
            ua.Variant(float(value)), ua.StatusCode(status), moment(at), ServerTimestamp=datetime.now(UTC)
        )
        await self.server.write_attribute_value((await self.node(tag, namespace)).nodeid, reading)

    async def set_standard(self, number, value, kind):
        await self.server.write_attribute_value(ua.NodeId(number), ua.DataValue(ua.Variant(value, kind)))
