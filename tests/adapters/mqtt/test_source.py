import asyncio
import json
import shutil
import socket
import subprocess

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from gradeline.server import free_port
from gradeline_adapters.mqtt import failover
from gradeline_adapters.mqtt.buffered import BufferedSocket
from gradeline_adapters.probe import probe
from tests.support.plant import broker, publish, reading, source_settings, until


@pytest.fixture
def port(tmp_path):
    with broker(tmp_path, port := free_port()):
        yield port


def stamped(*numbers):
    return [("gradeline/A", json.dumps({"time": 1e9 + number, "value": number})) for number in numbers]


def test_what_was_not_stored_comes_again_and_a_check_takes_none_of_it(port):
    async def run():
        async with reading(["A"], stores=False, kind="mqtt", port=port) as (_, taken):
            publish(port, *stamped(*range(100)))
            await until(lambda: len(taken) == 100)  # well past the broker's usual window of 20
        publish(port, *stamped(100), ("gradeline/B", "7"))
        (checked,) = await asyncio.to_thread(probe, [source_settings(kind="mqtt", port=port)], ["A"], 0.6)
        assert checked.connected and not checked.samples
        async with reading(["A", "B"], kind="mqtt", port=port) as (_, taken):
            await until(lambda: len(taken) == 102)
            assert taken.values("A") == list(range(101))
            assert taken[-1].historical  # it has no time of its own, and waited for an unknown while
        async with reading(["A"], kind="mqtt", port=port) as (health, taken):
            await asyncio.to_thread(probe, [source_settings(kind="mqtt", port=port)], ["A"], 0.5)
            assert health.connected
            publish(port, ("gradeline/A", "8"))
            await until(lambda: taken)
            assert taken.values("A") == [8]

    asyncio.run(run())


def test_bad_messages_are_counted_shown_and_outlived(port):
    async def run():
        publish(port, ("gradeline/A", "1"), retain=True)
        async with reading(["A"], kind="mqtt", port=port, watch_drops=True) as (health, taken):
            junk = [b"\xff\xfe\xfd", b"[" * 100_000, b"\x1f\x8bnot gzip", b"9" * 5000] * 3 + [b" " * 1_000_001]
            publish(port, *(("gradeline/A", payload) for payload in junk))
            await until(lambda: "too large" in health.problem)
            publish(port, *stamped(5))
            await until(lambda: taken and not health.problem)
            assert taken.values("A") == [5]
            assert health.rejected == {"no_time": 1, "unreadable": 12, "too_large": 1}
            assert await until(lambda: "broker_dropped_messages" in health.gauges)

    asyncio.run(run())


def test_a_broker_that_forgot_us_is_subscribed_to_again_and_the_loss_counted(tmp_path):
    async def run():
        port = free_port()
        async with reading(["A"], connects=False, kind="mqtt", port=port) as (health, taken):
            assert health.problem == "Connection refused"
            for number in (1, 2):
                with broker(tmp_path, port):
                    await until(lambda: health.connected)
                    publish(port, *stamped(number))
                    await until(lambda: taken.now("A") == number)  # noqa: B023
                await until(lambda: not health.connected and health.problem)
            assert health.rejected == {"session_lost": 1}

    asyncio.run(run())


def test_a_broker_without_mqtt_5_is_spoken_to_in_3_1_1(port):
    async def carry(reader, writer):
        while data := await reader.read(65536):
            writer.write(data)
        writer.close()

    async def old_front(reader, writer):
        connect = await reader.read(65536)
        if b"MQTT\x05" in connect:
            writer.write(b"\x20\x02\x00\x01")  # unacceptable protocol version
            writer.close()
            return
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        far_writer.write(connect)
        await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer), return_exceptions=True)

    async def run():
        async with (
            await asyncio.start_server(old_front, "127.0.0.1", 0) as front,
            reading(["A"], kind="mqtt", port=front.sockets[0].getsockname()[1]) as (_, taken),
        ):
            publish(port, *stamped(*range(50)))
            await until(lambda: len(taken) == 50)
            assert taken.values("A") == list(range(50))

    asyncio.run(run())


def test_another_broker_takes_over_from_one_that_is_lost_or_deserted(tmp_path, port, monkeypatch, caplog):
    monkeypatch.setattr(failover, "_SILENT_FOR_S", 0.3)
    monkeypatch.setattr(failover, "_LOST_FOR_S", 0.6)
    first = free_port()

    async def until_read(on, number, taken):
        while taken.now("A") != number:
            publish(on, *stamped(number))
            await asyncio.sleep(0.05)

    async def run():
        standby = [{"host": "127.0.0.1", "port": port}]
        async with asyncio.timeout(60), reading(["A"], kind="mqtt", port=first, standby=standby) as (health, taken):
            await until_read(port, 1, taken)
            await until(lambda: f"standby broker 127.0.0.1:{first} could not take over" in health.problem)
            assert health.gauges["standby_up"] == 0 and health.rejected["failover"] == 1
            with broker(tmp_path, first):
                await until(lambda: health.gauges["standby_up"] == 1 and not health.problem)
                await until_read(first, 2, taken)
            await until_read(port, 3, taken)

    asyncio.run(run())
    assert f"{first} takes over from 127.0.0.1:{port}: our topics are published there" in caplog.text


def test_messages_are_split_however_they_arrive():
    properties = Properties(PacketTypes.PUBLISH)
    properties.UserProperty = ("note", "x" * 200)
    body = b"\x00\x03a/b\x01\x02" + properties.pack() + b"52.5"
    stream = bytes([0x3B, len(body) % 128 + 128, len(body) // 128]) + body + b"\xd0\x00" + b"\x30\x04\x00\x01c\x00"
    for size in (1, 2, 7, len(stream)):
        near, far = socket.socketpair()
        with near, far:
            buffer, packets = BufferedSocket(near), []
            for start in range(0, len(stream), size):
                far.sendall(stream[start : start + size])
                buffer.fill()
                packets += [packet or buffer.recv(100) for packet in buffer.packets(has_properties=True)]
        assert packets == [(b"a/b", b"52.5", 258, True, True), b"\xd0\x00", (b"c", b"", 0, False, False)]


def test_tls_login_and_websockets(tmp_path, monkeypatch, caplog):
    if not shutil.which("openssl") or not shutil.which("mosquitto_passwd"):
        pytest.skip("openssl or mosquitto_passwd is not installed")
    for name in ("broker", "client"):
        options = f"-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout {name}.key -out {name}.pem"
        subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
        subprocess.run(["openssl", "req", "-x509", *options.split(), *subject], cwd=tmp_path, check=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", "users", "leaks", "s3cret-word"], cwd=tmp_path, check=True)
    files = {"cafile": "client.pem", "certfile": "broker.pem", "keyfile": "broker.key", "password_file": "users"}
    port, plain_port, web_port = free_port(), free_port(), free_port()
    options = [f"{key} {tmp_path / name}" for key, name in files.items()]
    options += ["require_certificate true", "allow_anonymous true", f"listener {plain_port} 127.0.0.1"]
    options += [f"listener {web_port} 127.0.0.1", "protocol websockets", "socket_domain ipv4", *options[1:3]]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RIGHT", "s3cret-word")
    monkeypatch.setenv("WRONG", "s3cret-typo")
    tls = {"ca": "broker.pem", "certificate": "client.pem", "private_key": "client.key"}
    keys = {"kind": "mqtt", "port": port, "tls": tls, "username": "leaks", "password": {"env": "RIGHT"}}
    faults = [
        ({"password": {"env": "WRONG"}}, "refused the connection"),
        ({"tls": tls | {"ca": "client.pem"}}, "certificate is not trusted"),
        ({"host": "localhost"}, "certificate is not trusted"),
        ({"websocket_path": "/mqtt"}, "takes no websocket at /mqtt"),
    ]

    async def run():
        for change, expected in faults:
            async with reading(["A"], connects=False, **keys | change) as (health, _):
                assert expected in health.problem and not health.connected
        on_web = keys | {"port": web_port, "websocket_path": "/mqtt", "client_id": "web"}
        async with reading(["A"], **keys) as (_, taken), reading(["A"], **on_web) as (_, by_websocket):
            publish(plain_port, *stamped(*range(300)), ("gradeline/A", " " * 500_000 + "300"))
            await until(lambda: len(taken) == len(by_websocket) == 301)
            assert taken.values("A") == by_websocket.values("A") == list(range(301))

    with broker(tmp_path, port, *options):
        asyncio.run(run())
    assert "refused" in caplog.text and "s3cret" not in caplog.text
