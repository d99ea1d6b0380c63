"""Simulated lines of 12 tags at 1 Hz, over MQTT into PostgreSQL, with leaks, a webhook receiver and dashboards."""

import math
import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing import get_context
from pathlib import Path
from threading import Event, Thread

import httpx
import numpy as np
import psutil
import typer
from prometheus_client.parser import text_string_to_metric_families

import load
from gradeline.history.samples import History
from gradeline.server import free_port
from gradeline.store.database import Database
from gradeline_adapters.line_file import load_line
from rig import TRUNK, mosquitto, process, scratch_database

LATE_WAIT_S = 2.0
_DASHBOARDS = 50
_SCRAPE_S = 30


def write_service_file(folder: Path, lines: int, broker: int, hook: int) -> Path:
    for n in range(lines):
        text = TRUNK.read_text("utf-8").replace('name = "trunk"', f'name = "{n}"').replace('tag = "', f'tag = "{n}-')
        (folder / f"{n}.toml").write_text(text, "utf-8")
    (folder / "service.toml").write_text(
        f"lines = {[f'{n}.toml' for n in range(lines)]}\nlate_wait_s = {LATE_WAIT_S}\n"
        f"database = {{env = 'GRADELINE_DATABASE'}}\n[[source]]\nkind = 'mqtt'\nport = {broker}\n"
        f"[[webhook]]\nname = 'bench'\nurl = 'http://127.0.0.1:{hook}'"
    )
    return folder / "service.toml"


def scrape(ports: list[int]) -> dict[str, list[float]]:
    """Each metric's values over all workers. A worker that does not answer yet gives none."""
    values: dict[str, list[float]] = {}
    wanted = (
        "gradeline_backlog",
        "gradeline_samples",
        "gradeline_journal",
        "gradeline_last_frame",
        "gradeline_source_up",
        "gradeline_line_state",
        "gradeline_unwatched",
    )
    for port in ports:
        with suppress(httpx.TransportError):
            text = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False, timeout=30).text
            for family in text_string_to_metric_families(
                "\n".join(row for row in text.splitlines() if row.startswith(wanted))
            ):
                for sample in family.samples:
                    values.setdefault(sample.labels.get("outcome", sample.name), []).append(sample.value)
    return values


def is_ready(port: int) -> bool:
    with suppress(httpx.TransportError):
        return httpx.get(f"http://127.0.0.1:{port}/readyz", trust_env=False, timeout=30).is_success
    return False


def wait_until(condition: Callable[[], bool], failure: str) -> None:
    for _ in range(480):
        if condition():
            return
        time.sleep(0.5)
    sys.exit(failure)


def wait_until_watched(ports: list[int], lines: int) -> None:
    def are_shared_evenly() -> bool:
        shares = [sum(scrape([port]).get("gradeline_line_state", ())) for port in ports]
        return sum(shares) == lines and max(shares) <= -(-lines // len(ports))

    wait_until(lambda: all(map(is_ready, ports)) and are_shared_evenly(), "the lines were never all watched")


def count_stored(address: str, lines: int) -> int:
    history = History(Database(address))
    while entries := [entry for entry in history.entries(500) if entry.position > history.position]:
        for entry in entries:
            history.take(entry)
    tags = load_line(TRUNK).tags
    return sum(sum(map(len, history.read([f"{n}-{tag}" for tag in tags], 0).values())) for n in range(lines))


def used_by(workers: list[psutil.Process]) -> tuple[list[float], int]:
    """The CPU seconds that the workers, their sources' processes and the host have taken, and the workers' memory.

    A worker's resident size includes the libraries that it shares with its children, so only their own is added.
    """
    children = [child for worker in workers for child in worker.children()]
    memory = sum(each.memory_info().rss for each in workers) + sum(each.memory_full_info().uss for each in children)
    cpu_s = [sum(sum(each.cpu_times()[:2]) for each in group) for group in (workers, children)]
    return [*cpu_s, getattr(psutil.cpu_times(), "steal", 0.0)], memory


def watch_load(ports: list[int], workers: list[psutil.Process], since: float, seconds: int) -> None:
    (before, _), began = used_by(workers), time.time()
    for elapsed in range(_SCRAPE_S * math.ceil((began - since) / _SCRAPE_S + 0.5), seconds + 1, _SCRAPE_S):
        time.sleep(max(since + elapsed - time.time(), 0))
        asked, (cpu_s, memory), metrics = time.time(), used_by(workers), scrape(ports)
        own, of_sources, of_host = np.subtract(cpu_s, before) / (asked - began)
        oldest = min(metrics.get("gradeline_last_frame_timestamp_seconds", [-math.inf]))  # none, if the engine is stuck
        print(
            f"{elapsed:4} s: {memory / 1e6:5.0f} MB, {own:.2f} cores, {of_sources:.2f} for the source's process,"
            f" {of_host:.2f} taken by the host, {sum(metrics['gradeline_backlog_samples']):5.0f} samples waiting,"
            f" {max(metrics['gradeline_unwatched_lines']):.0f} lines shown blind,"
            f" the slowest other's view {asked - oldest:.1f} s old",
            flush=True,
        )
        before, began = cpu_s, asked


def main(lines: int = 1000, seconds: int = 3600, workers: int = 1) -> None:
    recorded, receiver, stop = load.recordings(seconds), load.Receiver(), Event()
    broker, ports = free_port(), [free_port() for _ in range(workers)]
    waits: list[float] = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address = os.environ["GRADELINE_DATABASE"] = stack.enter_context(scratch_database())
        stack.enter_context(mosquitto(folder, broker))
        settings = write_service_file(folder, lines, broker, receiver.server_port)
        serve = [sys.executable, "-m", "gradeline", "serve", settings, "--port"]
        running = [stack.enter_context(process(*serve, port)) for port in ports]
        Thread(target=receiver.serve_forever, daemon=True).start()
        began = time.time()
        wait_until(lambda: 1 in scrape(ports).get("gradeline_source_up", ()), "the broker was never reached")
        plant = get_context("spawn").Process(target=load.publish, args=(broker, lines, recorded), daemon=True)
        plant.start()  # lines are opened under load, as after a restart
        sending_since = time.time()
        wait_until_watched(ports, lines)
        print(f"every line was watched {time.time() - began:.0f} s after the start", flush=True)
        for n in range(_DASHBOARDS):
            Thread(target=load.poll, args=(ports[n % workers], stop, waits), daemon=True).start()
        watch_load(ports, [psutil.Process(each.pid) for each in running], sending_since, seconds)
        stop.set()
        plant.join()
        time.sleep(2 * LATE_WAIT_S)
        metrics = scrape(ports)
        outcomes = {name: int(sum(values)) for name, values in metrics.items() if name in ("good", "late", "overflow")}
        read = metrics["gradeline_journal_samples_read_total"]
        shares = ", ".join(f"{count / (lines * 12 * seconds):.0%}" for count in read)
        print(f"read from the journal by each worker, balances included: {shares} of the samples sent")
        raised = list(receiver.raised)
        running[0].kill()
        killed_at = time.time()
        if workers > 1:
            wait_until_watched(ports[1:], lines)
            print(f"after kill -9 of one worker, the rest watched every line within {time.time() - killed_at:.0f} s")
        print(f"samples: {lines * 12 * seconds} sent, {count_stored(address, lines)} stored, {outcomes}")
    leaking = {str(n) for n in range(lines) if n % load.RECORDINGS < load.LEAKING}
    found = {line for line, kind, _ in raised if kind == "leak"}
    print(f"leaks: {len(found & leaking)} of {len(leaking)} found, {len(found - leaking)} false")
    print(f"alarms by kind: {dict(Counter(kind for _, kind, _ in raised))}")
    delays = [delay - LATE_WAIT_S for _, kind, delay in raised if kind == "leak"]
    print(f"leak alarms later than a second beyond the wait: {sum(delay > 1 for delay in delays)}")
    for name, values in (("deciding sample to webhook, beyond the wait", delays), ("dashboard requests", waits)):
        if not values:
            sys.exit(f"{name}: none measured; run for longer")
        median, p99, worst = 1000 * np.percentile(values, [50, 99, 100], method="higher")
        print(f"{name}: {len(values)} measured, median {median:.0f} ms, p99 {p99:.0f} ms, worst {worst:.0f} ms")


if __name__ == "__main__":
    typer.run(main)
