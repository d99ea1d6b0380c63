"""A day of one tag's history out of 30 stored days of a 12-tag, 1 Hz line, and the bytes that a sample takes."""

import sys
import tempfile
import time
from itertools import islice
from pathlib import Path
from statistics import median

import httpx
import numpy as np
import sqlalchemy as sa

from gradeline.server import free_port
from gradeline.store import archive
from gradeline.store.database import Database
from gradeline_adapters.line_file import load_line
from gradeline_models.simulation.scenario import Scenario
from gradeline_models.simulation.simulator import simulate
from rig import TRUNK, process, scratch_database

START, DAYS, DAY_S, ROUND_S = 1_750_032_000, 30, 86_400, 300


def fill(database: Database) -> int:
    """One simulated hour over and over, to two decimals, in the five-minute blocks that the service writes."""
    line, random = load_line(TRUNK), np.random.default_rng(0)
    hour = np.array([values for _, values in islice(simulate(line, Scenario()), 3600)])
    for position, first in enumerate(range(0, DAYS * DAY_S, ROUND_S), 1):
        times = START + first + np.arange(ROUND_S) + random.integers(0, 20, ROUND_S) / 1000
        rest = [np.zeros(ROUND_S), times + random.uniform(0.05, 0.3, ROUND_S), np.zeros(ROUND_S)]
        values = hour[first % 3600 :][:ROUND_S]
        series = [
            (item.tag, np.column_stack([times, item.from_si(values[:, column]).round(2), *rest]))
            for column, item in enumerate(line.instruments)
        ]
        archive.add(database, series, position)
    return len(line.tags) * DAYS * DAY_S


def timed_days(address: str, folder: Path) -> list[float]:
    port, seconds = free_port(), []
    (folder / "service.toml").write_text(f"lines = ['{TRUNK}']\ndatabase = {{file = 'address'}}\nport = {port}")
    (folder / "address").write_text(address)
    with (
        process(sys.executable, "-m", "gradeline", "serve", folder / "service.toml"),
        httpx.Client(
            base_url=f"http://127.0.0.1:{port}", transport=httpx.HTTPTransport(retries=7), trust_env=False
        ) as api,
    ):
        api.get("/healthz")
        for day in range(DAYS):
            period = {"start": START + day * DAY_S, "end": START + (day + 1) * DAY_S, "points": 1000}
            began = time.perf_counter()
            page = api.get("/api/v1/lines/trunk/history", params={"tag": "PT-045", **period}).json()
            seconds.append(time.perf_counter() - began)
            assert len(page["items"]) == 1000
    return seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, scratch_database() as url:
        for name, address in (("PostgreSQL", url), ("SQLite", f"{folder}/gradeline.db")):
            database = Database(address)
            samples = fill(database)
            query = sa.select(sa.func.pg_total_relation_size("blocks"))
            size = database.rows(query)[0][0] if database.is_shared else Path(address).stat().st_size
            seconds = timed_days(address, Path(folder))
            print(f"{name}: a day, median {1000 * median(seconds):.0f} ms, worst {1000 * max(seconds):.0f} ms")
            print(f"{name}: {size / samples:.1f} bytes a sample")


if __name__ == "__main__":
    main()
