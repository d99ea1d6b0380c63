import asyncio
import json
import subprocess

import httpx
import pytest

from gradeline.server import free_port
from gradeline_adapters.publishers import NAMESPACE, mqtt_publisher, opcua_publisher, play
from gradeline_adapters.recordings import write_recording
from tests.support.recordings import record
from tests.support.servers import GRADELINE, mosquitto, process, receiver, service, wait_for


@pytest.fixture(scope="module")
def frames(crude):
    times, values = record(crude, 1300, seed=3, leak=[{"at_s": 900, "km": 21, "percent": 3}])
    return list(zip(times.tolist(), values, strict=True))


@pytest.fixture(scope="module")
def replayed(crude, examples, frames, tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "data.csv"
    with path.open("w") as file:
        write_recording(file, crude, frames)
    (alarm,) = json.loads(subprocess.check_output([*GRADELINE, "replay", examples / "crude.toml", path, "--json"]))[
        "alarms"
    ]
    assert alarm["km"] == pytest.approx(21, abs=0.6)
    return alarm


def samples_taken(api):
    counted = 'gradeline_samples_total{outcome="good"} '
    return sum(
        float(row.removeprefix(counted)) for row in api.get("/metrics").text.splitlines() if row.startswith(counted)
    )


def send(publisher, api, frames):
    async def run():
        async with publisher as publish:
            await asyncio.to_thread(wait_for, lambda: api.get("/readyz").status_code == 200)
            expected = samples_taken(api) + sum(len(values) for _, values in frames)
            await play(frames, publish, 500)
            await asyncio.to_thread(wait_for, lambda: samples_taken(api) >= expected)

    asyncio.run(run())


def assert_same_alarm(api, replayed):
    def settled():
        leaks = api.get("/api/v1/alarms", params={"kind": "leak"}).json()["items"]
        return leaks if leaks and leaks[0]["volume_m3"] == pytest.approx(replayed["volume_m3"], abs=0.01) else None

    (alarm,) = wait_for(settled)
    assert (alarm["id"], alarm["raised_at"]) == (replayed["id"], replayed["raised_at"])
    assert alarm["km"] == pytest.approx(replayed["km"], abs=0.01)
    assert 'gradeline_open_alarms{kind="leak",line="crude"} 1.0' in api.get("/metrics").text


def test_opcua_gives_the_replayed_alarm_across_a_server_restart(crude, examples, frames, replayed, tmp_path):
    url = f"opc.tcp://127.0.0.1:{free_port()}"
    source = (
        f"[[source]]\nkind = 'opcua'\nurl = '{url}'\nnamespace = '{NAMESPACE}'\nqueue_size = 2000\npublishing_s = 0.1\n"
    )
    with (
        receiver(refusals=2) as (hook, taken),
        service(tmp_path, examples / "crude.toml", f"{source}[[webhook]]\nname = 'a'\nurl = '{hook}'") as api,
    ):
        assert api.get("/readyz").status_code == 503
        send(opcua_publisher(crude, url), api, frames[:300])
        wait_for(lambda: "source opcua-1" in api.get("/healthz").json()["problems"])
        send(opcua_publisher(crude, url), api, frames[300:])
        assert_same_alarm(api, replayed)
        raised = wait_for(lambda: [message for message in taken if message["data"]["kind"] == "leak"])
        assert raised[0]["type"] == "alarm.raised" and {message["data"]["id"] for message in raised} == {replayed["id"]}


def test_mqtt_gives_the_replayed_alarm_across_a_broker_restart_and_a_kill(crude, examples, frames, replayed, tmp_path):
    port = free_port()
    url, source = f"mqtt://127.0.0.1:{port}", f"[[source]]\nkind = 'mqtt'\nport = {port}"
    with service(tmp_path, examples / "crude.toml", source) as api:
        with mosquitto(port):
            send(mqtt_publisher(crude, url), api, frames[:300])
        wait_for(lambda: api.get("/readyz").status_code == 503)
        with mosquitto(port):
            send(mqtt_publisher(crude, url), api, frames[300:550])
            wait_for(lambda: api.get("/api/v1/alarms", params={"kind": "leak"}).json()["items"])
    with mosquitto(port), service(tmp_path, examples / "crude.toml", source) as api:
        send(mqtt_publisher(crude, url), api, frames[550:])
        assert_same_alarm(api, replayed)
        history = api.get("/api/v1/lines/crude/history", params={"tag": "FT-IN", "end": int(frames[-1][0]) + 1})
        assert len(history.json()["items"]) == len(frames)


def test_demo_raises_a_placed_leak_alarm(tmp_path):
    port = free_port()
    with process(*GRADELINE, "demo", "--port", port, cwd=tmp_path):
        (alarm,) = wait_for(
            lambda: httpx.get(f"http://127.0.0.1:{port}/api/v1/alarms?kind=leak", trust_env=False).json()["items"]
        )
    assert alarm["km"] == pytest.approx(36.5, abs=3)
