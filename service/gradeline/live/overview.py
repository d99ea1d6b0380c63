"""Tells how every line stands, whichever worker watches it."""

import json
import time
from collections.abc import Sequence

import numpy as np
from pydantic_core import to_json

from gradeline.lines.views import ClosedRates, LineDetail, LineSnapshot, LineSummary, line_detail, line_summary
from gradeline.live.known_periods import KnownPeriods
from gradeline.live.watch import Watch
from gradeline.store import lines, orders
from gradeline.store.database import Database
from gradeline_models.detection.results import GaugePoint, GradientLine
from gradeline_models.line import Line

_STALE_AFTER_S = 25.0


class LineOverview:
    """Holds the described lines, this worker's watches, and the other workers' views.

    A line that no worker shows is blind, with the closed losses of its checkpoint.
    """

    def __init__(self, database: Database, periods: KnownPeriods) -> None:
        self.lines: dict[str, Line] = {}  # replaced whole when the files are reloaded
        self.watches: dict[str, Watch] = {}
        self._database, self._periods = database, periods
        self._closed: dict[str, ClosedRates] = {}
        self._unwatched: dict[str, str] = {}
        self._shown: dict[str, LineSummary] = {}
        self._exchanged: tuple[float, dict[str, str]] = 0.0, {}  # when, and the other workers' summaries

    @property
    def _elsewhere(self) -> dict[str, str]:
        """Nothing once an exchange hangs, since the last summaries must not pass for now."""
        exchanged_at, summaries = self._exchanged
        return summaries if time.time() - exchanged_at < _STALE_AFTER_S else {}

    def describe(self, described: Sequence[Line]) -> None:
        self._closed = {line.name: self._closed.get(line.name, ClosedRates()) for line in described}
        self._unwatched = {line.name: _unwatched_json(line, self._closed[line.name]) for line in described}
        self.lines = {line.name: line for line in described}

    def own(self) -> dict[str, Watch]:
        """Gives our watches, but for those that the engine has stopped at: their last view must not pass for now."""
        since = time.time() - _STALE_AFTER_S
        return {name: watch for name, watch in list(self.watches.items()) if watch.viewed_at > since}

    def summaries(self) -> dict[str, str]:
        """Gives each line's summary as JSON, and from memory: dashboards ask for this every second."""
        watches, elsewhere, since = self.watches, self._elsewhere, time.time() - _STALE_AFTER_S
        texts = {
            name: watch.summary_json
            if (watch := watches.get(name)) and watch.viewed_at > since
            else elsewhere.get(name) or unwatched
            for name, unwatched in self._unwatched.items()
        }
        for name, period in self._periods.running().items():
            if name in texts:
                summary = LineSummary.model_validate_json(texts[name])
                texts[name] = summary.model_copy(update={"period": period}).model_dump_json()
        return texts

    def detail(self, name: str) -> LineDetail:
        return self._as_watched(name).model_copy(update={"period": self._periods.running().get(name)})

    def _as_watched(self, name: str) -> LineDetail:
        if watch := self.own().get(name):
            return line_detail(watch.snapshot)
        if row := name in self._elsewhere and lines.view(self._database, name):
            return LineDetail.model_validate_json(row.detail)
        return line_detail(LineSnapshot(self.lines[name], self._closed[name]))

    def gradient(self, name: str) -> GradientLine | None:
        if watch := self.own().get(name):
            return watch.gradient()
        row = name in self._elsewhere and lines.view(self._database, name)
        return _gradient_from(row.gradient) if row and row.gradient else None

    def blind(self) -> list[str]:
        return [name for name, text in self.summaries().items() if '"state":"blind"' in text]

    def unwatched(self) -> list[str]:
        own, elsewhere = self.own(), self._elsewhere
        return [name for name in self.lines if name not in own and name not in elsewhere]

    def exchange(self, with_others: bool) -> None:
        """Shows our lines to the other workers, and reads theirs."""
        now, elsewhere = time.time(), {}
        try:
            if with_others:
                self._show(now)
                elsewhere = lines.summaries(self._database, now - _STALE_AFTER_S)
        finally:
            self._exchanged = now, elsewhere
            for name, watch in list(self.watches.items()):  # from memory, in case the database fails next
                self._note_closed(name, watch.closed_rates)
        if unwatched := self.unwatched():
            stored = orders.closed_rates(self._database)
            for name in unwatched:
                self._note_closed(name, stored.get(name, ClosedRates()))

    def _note_closed(self, name: str, rates: ClosedRates) -> None:
        if rates != self._closed.get(name, rates):
            self._closed[name], self._unwatched[name] = rates, _unwatched_json(self.lines[name], rates)

    def _show(self, now: float) -> None:
        watches = dict(self.watches)
        summaries = {name: watch.summary for name, watch in watches.items()}
        rows = [
            {"line": name, "written_at": now, "summary": watch.summary_json}
            | {"detail": line_detail(watch.snapshot).model_dump_json(), "gradient": _gradient_json(watch.gradient())}
            for name, watch in watches.items()
            if self._shown.get(name) is not summaries[name]
        ]
        lines.save_views(self._database, rows)
        self._shown = summaries


def _unwatched_json(line: Line, closed: ClosedRates) -> str:
    return line_summary(LineSnapshot(line, closed)).model_dump_json()


def _gradient_json(gradient: GradientLine | None) -> str | None:
    return to_json(gradient, fallback=lambda values: values.round(2).tolist()).decode() if gradient else None


def _gradient_from(text: str) -> GradientLine:
    fields = json.loads(text)
    moment, gauges = fields.pop("time"), tuple(GaugePoint(**gauge) for gauge in fields.pop("gauges"))
    return GradientLine(time=moment, gauges=gauges, **{name: np.array(values) for name, values in fields.items()})
