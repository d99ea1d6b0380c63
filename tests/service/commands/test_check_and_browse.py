import asyncio
import json
import re
import threading
import time

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from typer.testing import CliRunner

from gradeline.cli import build_app
from gradeline.commands import check
from gradeline.server import free_port
from gradeline.settings.service_file import load_settings
from gradeline_adapters.opcua.certificates import self_signed
from gradeline_adapters.publishers import NAMESPACE, opcua_publisher
from gradeline_models.errors import InputError
from gradeline_models.plausibility import Review, review
from tests.support.plant import URI, Plant, broker, mqtt_client, publish
from tests.support.recordings import record


def gradeline(*arguments):
    return CliRunner().invoke(build_app(arguments[0]), [str(word) for word in arguments], catch_exceptions=False)


def service_file(folder, examples, source):
    (folder / "service.toml").write_text(f"lines = ['{examples / 'crude.toml'}']\n[[source]]\n{source}")
    return folder / "service.toml"


@pytest.fixture(scope="module")
def frame(crude):
    return record(crude, 3, seed=1)[1][-1]


@pytest.fixture
def readings(crude, frame):
    return {item.tag: item.from_si(value) for item, value in zip(crude.instruments, frame.tolist(), strict=True)}


def test_a_reading_in_the_wrong_unit_is_doubted(crude, readings):
    assert review(crude, readings) == Review({}, {})
    for item in crude.instruments:
        factors = {"pressure": (100, 0.01, 1 / 6.895), "flow": (6.29, 1 / 3.6), "density": (0.001,)}
        for factor in factors.get(item.kind, ()):
            if item.kind != "pressure" or factor > 1 or item.to_si(readings[item.tag]) > 1e6:
                assert item.tag in review(crude, readings | {item.tag: readings[item.tag] * factor}).doubts, factor
    in_bar = {item.tag: readings[item.tag] / 100 for item in crude.instruments if item.kind == "pressure"}
    assert review(crude, readings | in_bar).doubts


def test_check_and_browse_an_opcua_server(crude, examples, frame, tmp_path, monkeypatch):
    monkeypatch.setattr(check, "_CHANGE_WAIT_S", 0)
    monkeypatch.setattr(check, "_CHANGE_WAIT_SCANS", 0)
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    file = service_file(tmp_path, examples, f"kind = 'opcua'\nurl = '{url}'\nnamespace = '{NAMESPACE}'")

    async def run():
        async with opcua_publisher(crude, url) as send:
            await send(time.time() - 3 * 3600, frame)
            sound = await asyncio.to_thread(gradeline, "check", file, "--sources", "--wait", 60)
            listing = await asyncio.to_thread(gradeline, "browse", url, "--match", crude.tags[0].lower())
            await send(time.time(), np.append(np.nan, frame[1:]))
            return sound, listing, await asyncio.to_thread(gradeline, "check", file, "--sources", "--wait", 60)

    sound, listing, faulty = asyncio.run(run())
    assert sound.exit_code == 0 and sound.stdout.count("3.0 h  ok") == len(crude.tags)
    assert "clocks were not compared" in sound.stdout
    assert "1 found" in listing.stdout and f"nsu={NAMESPACE};s={crude.tags[0]} " in listing.stdout
    assert faulty.exit_code == 1 and faulty.stdout.count("no good value (quality 0x808c0000)") == 1
    absent = gradeline("check", file, "--sources", "--wait", 0.5)
    assert absent.exit_code == 1 and "source opcua-1: not connected" in absent.stdout
    with pytest.raises(InputError, match=url):
        gradeline("browse", url)


def test_check_and_browse_a_broker(crude, examples, readings, tmp_path):
    port, now = free_port(), time.time()
    file = service_file(tmp_path, examples, f"kind = 'mqtt'\nport = {port}")
    stale, early, wrong, silent, *_ = crude.tags
    items = {tag: {"tag": tag, "value": value, "time": now} for tag, value in readings.items() if tag != silent}
    items[stale]["time"] -= 600
    items[early]["time"] += 600
    items[wrong]["value"] *= 1000
    items["other"] = {"tag": "[red]\x1b[2J", "value": 1, "time": now}
    with broker(tmp_path, port):
        publish(port, ("gradeline/all", json.dumps(list(items.values()))), retain=True)
        checked = gradeline("check", file, "--sources", "--wait", 1)
        names = json.loads(gradeline("browse", file, "--json", "--wait", 1).stdout)["items"]
    rows = {row.split()[0]: row for row in checked.stdout.splitlines() if row}
    expected = {stale: "stale", early: "in the future", wrong: "check the unit", silent: "nothing received"}
    assert checked.exit_code == 1 and all(text in rows[tag] for tag, text in expected.items())
    assert r"match no tag: [red]\x1b[2J" in checked.stdout
    assert {item["path"] for item in names} == {item["tag"] for item in items.values()}


@pytest.mark.parametrize(
    ("ahead_s", "verdict"),
    [
        (0, "ok"),
        (-4, "its clock is 4 s behind the rest of the line and 4 s behind ours, corrected if it is steady"),
        (3600, "its clock is 3600 s ahead of the rest of the line and 3600 s ahead of ours, too much to correct"),
    ],
)
def test_check_compares_the_sites_clocks(examples, readings, tmp_path, ahead_s, verdict):
    port, outlet, done = free_port(), ("PT-060", "FT-OUT"), threading.Event()

    def scan():
        while not done.wait(0.05):
            now = time.time()
            items = [{"tag": tag, "value": v, "time": now + ahead_s * (tag in outlet)} for tag, v in readings.items()]
            client.publish("gradeline/all", json.dumps(items))

    with broker(tmp_path, port), mqtt_client(port) as client:
        threading.Thread(target=scan, daemon=True).start()
        checked = gradeline("check", service_file(tmp_path, examples, f"kind = 'mqtt'\nport = {port}"), "--sources")
        done.set()
    rows = {row.split()[0]: row.rstrip() for row in checked.stdout.splitlines() if row}
    assert checked.exit_code == bool(ahead_s) and "+0.0 s" in rows["PT-000"] and rows["PT-000"].endswith("ok")
    assert all(f"{ahead_s:+.1f} s" in rows[tag] and rows[tag].endswith(verdict) for tag in outlet)


def test_the_manuals_sources_are_valid(examples, tmp_path, monkeypatch):
    certificate = self_signed(rsa.generate_private_key(65537, 2048), "urn:plc")
    (tmp_path / "plc.der").write_bytes(certificate.public_bytes(Encoding.DER))
    monkeypatch.setenv("PLC_PASSWORD", "word")
    tables = re.findall(
        r"```toml\n\[\[source]]\n(.*?)```", (examples.parent / "docs/connecting.md").read_text("utf-8"), re.S
    )
    settings, _ = load_settings(service_file(tmp_path, examples, "[[source]]\n".join(tables)))
    assert [source.kind for source in settings.source] == ["opcua", "mqtt", "sparkplug"]


def test_check_reads_an_opcua_boolean_as_a_signal_only(examples, tmp_path):
    line, tags = examples / "three-stations.toml", ("PIG-000", "RELIEF-210", "ZT-023", "PT-023")

    async def run():
        plant = await Plant.create()
        for tag in tags:
            node = await plant.node(tag)
            await plant.server.nodes.objects.add_variable(node.nodeid, f"1:{tag}", tag != "RELIEF-210")
        source = f"kind = 'opcua'\nurl = '{plant.url}'\nnamespace = '{URI}'"
        (tmp_path / "service.toml").write_text(f"lines = ['{line}']\n[[source]]\n{source}")
        async with plant.server:
            return await asyncio.to_thread(gradeline, "check", tmp_path / "service.toml", "--sources", "--wait", 3)

    rows = {row.split()[0]: row for row in asyncio.run(run()).stdout.splitlines() if row}
    assert [rows[tag].split()[2] for tag in tags[:3]] == ["1", "0", "100"]
    assert "no good value" in rows["PT-023"]
