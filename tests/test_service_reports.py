import csv
import io
import json
import re
import subprocess
import time

import pytest

from gradeline.alarm import alarm_from
from gradeline.reports.monthly import line_figures
from gradeline_models.detection.results import Finding
from tests.support.recordings import START
from tests.support.servers import GRADELINE

NOTE = "=1+1 <b>«обхід»</b>"


def test_each_hour_counts_once_as_the_worst_that_happened(crude):
    def alarm(kind, first, last, tag=None):
        return alarm_from(crude, Finding(1, kind, first * 3600, "", ended_at=last and last * 3600, tag=tag))

    spells = [(10 * 3600, 50 * 3600), (60 * 3600, 110 * 3600)]
    alarms = [alarm("coverage", 48, 62), alarm("instrument", 40, 70, "PT-045"), alarm("hydraulic", 105, None)]
    figures = line_figures(crude, spells, alarms, (0, 110 * 3600))
    assert (figures.hours, figures.unwatched_hours, figures.blind_hours, figures.degraded_hours) == (100, 10, 4, 21)
    assert [figures.availability[tag] for tag in ("PT-045", "FT-IN")] == pytest.approx([7000 / 90, 8600 / 90])


def test_the_monthly_report_counts_verdicts(start, database):
    worker = start(database)
    for number, verdict in enumerate(["false", "false", "confirmed"]):
        worker.post(f"{worker.record(number, raised_at=time.time())}/close", verdict=verdict, note=NOTE)
    worker.record(3, raised_at=time.time())
    page = worker.api.get("/api/v1/reports/monthly", params={"month": time.strftime("%Y-%m", time.gmtime())}).text
    row = re.search(r"<tr><td>leak</td>(.*?)</tr>", page, re.DOTALL)[1]
    assert re.findall(r">(\d+)<", row) == ["4", "1", "0", "2", "1", "1"]
    assert "&lt;b&gt;«обхід»" in page


def test_exports_and_the_incident_report(start, leak_frames, examples, tmp_path):
    worker = start()
    worker.feed(leak_frames[:600])
    (alarm,) = worker.items("alarms")
    worker.post(f"alarms/{alarm['id']}/acknowledge", note=NOTE)
    (row,) = csv.DictReader(io.StringIO(worker.api.get("/api/v1/exports/alarms.csv").content.decode("utf-8-sig")))
    assert (row["id"], row["note"], float(row["km"])) == (alarm["id"], f"'{NOTE}", alarm["km"])

    report = worker.api.get(f"/api/v1/alarms/{alarm['id']}/report", params={"timezone": "Asia/Baku"}).text
    assert "<svg" in report and "&lt;b&gt;«обхід»" in report and "Asia/Baku" in report

    history = worker.api.get(
        "/api/v1/lines/crude/history.csv", params={"start": int(START), "end": int(START) + 86_400}
    )
    (tmp_path / "history.csv").write_bytes(history.content)
    replayed = subprocess.check_output(
        [*GRADELINE, "replay", examples / "crude.toml", tmp_path / "history.csv", "--json"]
    )
    assert json.loads(replayed)["alarms"] == [alarm]
