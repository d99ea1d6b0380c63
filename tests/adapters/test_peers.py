"""Against a server and an encoder that share no code with ours or with our libraries."""

import asyncio
import base64
import json
import shutil
import ssl
import subprocess
import time
from hashlib import sha256
from pathlib import Path

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding
from typer.testing import CliRunner

from gradeline.cli import build_app
from gradeline.server import free_port
from tests.support.certificates import issue, key_text, with_explicit_false
from tests.support.plant import URI, broker, mqtt_client, publish, reading, until
from tests.support.servers import process

PEERS = Path(__file__).parents[1] / "peers"
pytestmark = pytest.mark.skipif(
    not shutil.which("node") or not (PEERS / "node_modules").exists(), reason="run: npm install --prefix tests/peers"
)


def codec(*items):
    answer = subprocess.check_output(["node", PEERS / "sparkplug_codec.js"], input=json.dumps(items), text=True)
    return [base64.b64decode(item) if isinstance(item, str) else item for item in json.loads(answer)]


def test_sparkplug_from_rebirth_to_death(tmp_path):
    now, port, commands = round(time.time() * 1000), free_port(), []
    birth_number = {"name": "bdSeq", "type": "UInt64", "value": 0}
    types = {"A": "Int16", "B": "Float", "C": "UInt32", "D": "Int64", "E": "Double", "F": "Int8"}
    declared = [{"name": tag, "alias": n, "type": kind, "value": 1} for n, (tag, kind) in enumerate(types.items())]
    values = [-5, 52.25, 4_000_000_000, -7, 9.5, None]
    changes = [{"alias": n, "type": kind, "value": values[n]} for n, kind in enumerate(types.values())]
    changes[4]["properties"] = {"Quality": {"type": "Int32", "value": -2147483132}}
    node_birth, device_birth, data, death = codec(
        {"timestamp": now, "seq": 0, "metrics": [birth_number]},
        {"timestamp": now, "seq": 1, "metrics": declared},
        {"timestamp": now + 10, "seq": 2, "metrics": changes},
        {"timestamp": now - 5000, "metrics": [birth_number]},
    )

    async def run():
        keys = {"kind": "sparkplug", "port": port, "group": "G", "edge_nodes": ["N"], "rebirth": True}
        async with reading(list(types), **keys) as (health, taken):
            assert health.problem == "waiting for birth: G/N"
            await until(lambda: commands)
            kinds = {"NBIRTH/N": node_birth, "DBIRTH/N/D": device_birth, "DDATA/N/D": data}
            publish(port, *((f"spBv1.0/G/{kind}", payload) for kind, payload in kinds.items()))
            await until(lambda: len(taken.of("F")) == 2 and not health.problem)
            assert [taken.now(tag) for tag in types] == [-5, 52.25, 4e9, -7, None, None]
            assert taken.of("E")[-1][1:4] == ((now + 10) / 1000, None, -2147483132)
            publish(port, ("spBv1.0/G/NDEATH/N", death))
            await until(lambda: taken.now("A") is None and health.problem == "offline: G/N")

    with broker(tmp_path, port), mqtt_client(port) as edge:
        edge.on_message = lambda _client, _data, message: commands.append(message)
        edge.subscribe([("spBv1.0/+/NCMD/#", 1), ("spBv1.0/+/DCMD/#", 1), ("spBv1.0/STATE/#", 1)])
        edge.publish("sync", qos=1).wait_for_publish(30)
        asyncio.run(run())
    (command,) = commands
    ((metric,),) = [payload["metrics"] for payload in codec(base64.b64encode(command.payload).decode())]
    assert (command.topic, command.qos) == ("spBv1.0/G/NCMD/N", 0)
    assert (metric["name"], metric["type"], metric["value"]) == ("Node Control/Rebirth", "Boolean", True)


def test_the_quality_of_a_sparkplug_template_holds_for_its_members(tmp_path):
    def template(name, metrics, quality=None):
        properties = {} if quality is None else {"properties": {"Quality": {"type": "Int32", "value": quality}}}
        content = {"isDefinition": False, "templateRef": "Type", "metrics": metrics}
        return {"name": name, "type": "Template", "value": content, **properties}

    a, b, c = ({"name": tag, "type": "Double", "value": 1} for tag in "ABC")
    states = [
        [template("Pump", [a, template("Motor", [b])], 192), c],
        [template("Pump", [a], 500)],
        [template("Pump", [a])],
    ]
    now, port = round(time.time() * 1000), free_port()
    payloads = codec(*({"timestamp": now + n, "seq": n, "metrics": metrics} for n, metrics in enumerate(states)))

    async def run():
        async with reading(list("ABC"), kind="sparkplug", port=port) as (_, taken):
            publish(port, *zip([f"spBv1.0/G/{kind}/N" for kind in ("NBIRTH", "NDATA", "NDATA")], payloads, strict=True))
            await until(lambda: len(taken.of("A")) == 3)
            assert [taken.values(tag) for tag in "ABC"] == [[1, None, 1], [1, None], [1]]
            assert taken.of("B")[-1].raw_quality == 500

    with broker(tmp_path, port):
        asyncio.run(run())


def test_node_opcua_from_first_contact_to_back_fill(tmp_path, monkeypatch, caplog):
    port, tags = free_port(), [f"PT{number}" for number in range(30)]
    url = f"opc.tcp://127.0.0.1:{port}"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RIGHT", "s3cret-word")
    monkeypatch.setenv("WRONG", "s3cret-typo")
    security = {"server_certificate": "server.der", "certificate": "own.der", "private_key": "own.key"}
    keys = {"kind": "opcua", "url": url, "namespace": URI, "publishing_s": 0.1, "security": security}
    keys |= {"username": "leaks", "password": {"env": "RIGHT"}}

    def answered():
        assert "done\n" in server.stdout

    def tell(*order):
        print(json.dumps(order), file=server.stdin, flush=True)
        answered()

    async def refusal(**change):
        async with reading(tags, connects=False, **keys | change) as (health, _):
            assert not health.connected
            return health.problem

    async def run():
        assert "administrator must trust our certificate, own.der" in await refusal()
        assert (tmp_path / "own.key").stat().st_mode & 0o077 == 0
        tell("trust", "own.der")
        assert "but the settings ask for no security" in await refusal(security=None)
        assert "is not own.der" in await refusal(security=security | {"server_certificate": "own.der"})
        async with reading(tags, **keys) as (health, taken):
            assert [taken.now(tag) for tag in tags] == list(range(30))
            assert health.gauges["certificate_expiry_timestamp_seconds"] > time.time() + 4 * 365 * 86400
            tell("set", "PT0", 50, start := round(time.time()) - 20)
            await until(lambda: taken.now("PT0") == 50)
        assert "refused the login" in await refusal(password={"env": "WRONG"})
        for second in range(1, 10):
            tell("set", "PT0", 50 + second, start + second)
        signed = security | {"policy": "Aes256Sha256RsaPss", "mode": "Sign"}
        async with reading(tags, start, **keys | {"security": signed}) as (health, taken):
            filled = {sample.time - start: sample.value for sample in taken.of("PT0") if sample.time > start}
            assert list(filled.items()) == [(second, 50 + second) for second in range(1, 10)]
            assert health.rejected == {"gap": 29}
        vouched = {"ca": "ca.pem", "certificate": "own.der", "private_key": "own.key"}
        assert "not trusted: it is for urn:test:server" in await refusal(security=vouched | {"server_uri": "urn:other"})
        members = {"flow": "Flow", "state": "State", "outlet": 'Gauges[1]."P.bar"', "spare": "Spare"}
        nodes = {tag: {"node": "Site", "member": member} for tag, member in members.items()}
        nodes["element"] = {"node": "Row", "member": 2}
        async with reading(list(nodes), nodes=nodes, **keys | {"security": vouched}) as (health, taken):
            assert [taken.now(tag) for tag in nodes] == [1500, 3, 7.25, None, 6]
            assert health.problem.endswith("spare gives no number: it has no member Spare, only State, Flow, Gauges")
        async with reading(tags[1:4], heartbeat_s=0.2, timeout_s=1, **keys) as (health, taken):
            tell("hang", "PT2")
            await until(lambda: "does not answer reads of PT2;" in health.problem and taken.now("PT2") is None)
            assert set(taken.values("PT1")) == {1} and len(taken.of("PT3")) > 2 and not health.rejected
            tell("mend")
            await until(lambda: taken.now("PT2") == 2 and not health.problem)

    def gradeline(*arguments):
        result = CliRunner().invoke(build_app("browse"), ["browse", *arguments], catch_exceptions=False)
        return result.stdout

    key, ca_key = (rsa.generate_private_key(65537, 2048) for _ in range(2))
    issued = with_explicit_false(issue("PLC", key, "Plant", ca_key), ca_key)
    (tmp_path / "ca.pem").write_bytes(issue("Plant", ca_key, "Plant", ca_key).public_bytes(Encoding.PEM))
    (tmp_path / "issued.pem").write_text(ssl.DER_cert_to_PEM_cert(issued))
    (tmp_path / "issued.key").write_bytes(key_text(key))
    with pytest.raises(ValueError, match="EncodedDefault"):
        x509.load_der_x509_certificate(issued)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with process("node", PEERS / "opcua_server.js", port, tmp_path, len(tags), **pipes) as server:
        answered()
        saving = gradeline(url, "--save-certificate", "server.der")
        assert "Basic256Sha256 SignAndEncrypt" in saving and sha256(issued).hexdigest() in saving
        asyncio.run(run())
        table = ", ".join(f"{key} = '{name}'" for key, name in security.items())
        login = "username = 'leaks'\npassword = {env = 'RIGHT'}"
        (tmp_path / "plant.toml").write_text(
            f"[[source]]\nkind = 'opcua'\nurl = '{url}'\n{login}\nsecurity = {{{table}}}"
        )
        items = json.loads(gradeline("plant.toml", "--json"))["items"]
    listed = {(item["path"], item["member"]): item["value"] for item in items}
    assert (listed["Row", "[0]"], listed["Site", 'Gauges[0]."P.bar"']) == (4, 52.5)
    items = [item for item in items if item["path"] not in ("Row", "Site")]
    assert {item["path"] for item in items} == {f"Station/{tag}" for tag in tags}
    assert [items[0][key] for key in ("node", "value", "unit", "history")] == [f"nsu={URI};s=PT0", 59, "bar", True]
    assert "s3cret" not in caplog.text
