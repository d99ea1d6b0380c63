"""The world around the service in the live benchmark: the plant, the dashboards and the webhook receiver."""

import json
import math
import random
import time
from collections.abc import Sequence
from datetime import datetime
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import islice, product
from threading import Event

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from gradeline_adapters.line_file import load_line
from gradeline_models.simulation.scenario import Leak, Scenario
from gradeline_models.simulation.simulator import simulate
from rig import TRUNK

RECORDINGS, LEAKING = 40, 10  # lines take turns with these; a quarter of them spring a leak
_START_SPREAD_S = 5.0
Recording = list[list[float]]


def recordings(seconds: int) -> list[Recording]:
    line, made = load_line(TRUNK), []
    for seed in range(RECORDINGS):
        leaks = (Leak(at_s=seconds * (0.4 + 0.4 * seed / LEAKING), km=7 + 9 * seed, percent=5),) * (seed < LEAKING)
        frames = islice(simulate(line, Scenario(seed=seed, leak=leaks)), seconds)
        made.append(
            [
                [round(item.from_si(v), 2) for item, v in zip(line.instruments, values.tolist(), strict=True)]
                for _, values in frames
            ]
        )
    return made


def publish(port: int, lines: int, recorded: Sequence[Recording]) -> None:
    """One message a line a second, stamped as it is sent. Each line has its own phase, as its RTU would."""
    tags, client = load_line(TRUNK).tags, Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 2000
    client.connect("127.0.0.1", port)
    client.loop_start()
    start, phases = time.time() + 1, random.Random(0)
    offsets = [phases.uniform(0, _START_SPREAD_S) for _ in range(lines)]
    forms = [",".join(f'{{"tag":"{n}-{tag}","time":T,"value":%r}}' for tag in tags) for n in range(lines)]
    in_turn = sorted(range(lines), key=lambda line: offsets[line] % 1)
    for elapsed_s, line in product(range(len(recorded[0]) + math.ceil(_START_SPREAD_S)), in_turn):
        if not 0 <= (second := elapsed_s - int(offsets[line])) < len(recorded[0]):
            continue
        due = start + offsets[line] + second
        if (early := due - time.time()) > 0:
            time.sleep(max(early, 0.02))
        body = forms[line].replace(":T,", f":{due:.3f},") % tuple(recorded[line % RECORDINGS][second])
        sent = client.publish(f"gradeline/{line}", f"[{body}]", qos=1)
    sent.wait_for_publish(60)
    client.disconnect()


def poll(port: int, stop: Event, waits: list[float]) -> None:
    """One dashboard. A request's wait counts from when it was due, so that a stall is not under-counted."""
    connection, due = HTTPConnection("127.0.0.1", port), time.perf_counter() + random.random()
    while not stop.wait(due - time.perf_counter()):
        began = due
        for path in ("/api/v1/alarms?open=true", "/api/v1/lines"):
            connection.request("GET", path)
            response = connection.getresponse()
            response.read()
            waits.append(time.perf_counter() - began if response.status == 200 else float("inf"))
            began = time.perf_counter()
        due += 1


class Receiver(HTTPServer):
    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.raised: list[tuple[str, str, float]] = []  # line, kind, and seconds since the deciding sample


class _Handler(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        message = json.loads(self.rfile.read(int(self.headers["content-length"])))
        if message["type"] == "alarm.raised":
            alarm = message["data"]
            delay = time.time() - datetime.fromisoformat(alarm["raised_at"]).timestamp()
            self.server.raised.append((alarm["line"], alarm["kind"], delay))
        self.send_response_only(204)
        self.end_headers()
