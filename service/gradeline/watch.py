"""One line in the running service: its aligner, its monitor, and what has yet to be stored."""

import math
from collections import deque
from datetime import UTC, datetime

from gradeline.alarm import Alarm, alarm_from
from gradeline.store import Store
from gradeline_adapters.samples import Sample
from gradeline_models.arrays import Floats
from gradeline_models.detection.monitor import Monitor
from gradeline_models.detection.results import Finding, LineState
from gradeline_models.frames import Aligner
from gradeline_models.line import Line

_CHECKPOINT_S = 300.0
_SILENT_AFTER_S = 30.0
_MINORITY_WAIT_S = 5.0  # how long a few tags wait for the rest before they move the clock alone
_SILENCE = "Leaks cannot be detected: no readings are arriving."


class Watch:
    """Times named `now` are the wall clock; all others are event time."""

    def __init__(self, line: Line, store: Store, late_wait_s: float, now: float) -> None:
        self.line, self._store, self._late_wait_s = line, store, late_wait_s
        saved = store.checkpoint(line.name)
        self._monitor = Monitor.restore(line, saved[1]) if saved else Monitor(line)
        self._aligner = Aligner(line, saved[0] if saved else -math.inf)
        self._arrivals: deque[tuple[float, float]] = deque()
        self._newest = [-math.inf] * len(line.tags)
        self._unsaved: dict[str, Alarm] = {}
        self._saved_numbers = {finding.number for finding in self._monitor.findings}
        self._saved_at = self._heard_at = self._released_at = now
        self._silence: Alarm | None = None
        self.status, self.gradient = self._monitor.status(), self._monitor.gradient_line()
        self._open_kinds = [finding.kind for finding in self._monitor.findings]
        if saved:
            for tag, time, value in store.samples_after(line.name, line.tags, saved[0]):
                self.add(line.tags.index(tag), Sample(tag, time, value), now)
        for alarm in store.page_of_alarms(100, None, None, line=line.name, kind="coverage", is_open=True)[0]:
            if alarm.summary == _SILENCE:
                self._silence = alarm

    @property
    def is_silent(self) -> bool:
        return self._silence is not None

    @property
    def state(self) -> LineState:
        return "blind" if self.is_silent else self.status.state

    def open_alarms(self, kind: str) -> int:
        return sum(open_kind == kind for open_kind in self._open_kinds) + (kind == "coverage" and self.is_silent)

    def add(self, column: int, sample: Sample, now: float) -> bool:
        """False if the sample came too late to be used."""
        self._aligner.held[column] = sample.held
        value = math.nan if sample.value is None else self.line.instruments[column].to_si(sample.value)
        in_time = self._aligner.add(column, sample.time, value)
        if in_time and sample.value is not None:
            self._newest[column], self._heard_at = max(self._newest[column], sample.time), now
        return in_time

    def step(self, now: float) -> None:
        """Detect on whatever has waited long enough for late samples, and store what changed."""
        # The line's clock is the time that half its live tags have reached, so one wrong clock cannot run it ahead.
        heard = sorted(time for time in self._newest if time > self._aligner.released)
        if heard and (2 * len(heard) >= len(self._newest) or now - self._released_at > _MINORITY_WAIT_S):
            self._arrivals.append((now, heard[(len(heard) - 1) // 2]))
        until = -math.inf
        while self._arrivals and now - self._arrivals[0][0] >= self._late_wait_s:
            until = max(until, self._arrivals.popleft()[1])
        if until > self._aligner.released:
            self._released_at = now
            self._detect(*self._aligner.release(until))
        self._watch_silence(now)
        numbers = {finding.number for finding in self._monitor.findings}
        self.save(now, with_state=numbers != self._saved_numbers or now - self._saved_at > _CHECKPOINT_S)

    def save(self, now: float, with_state: bool) -> None:
        with_state = with_state and math.isfinite(self._aligner.released)
        if self._unsaved or with_state:
            state = (self.line.name, self._aligner.released, self._monitor.save()) if with_state else None
            self._store.record(list(self._unsaved.values()), state)
            self._unsaved.clear()
        if with_state:
            self._saved_at, self._saved_numbers = now, {finding.number for finding in self._monitor.findings}

    def _detect(self, times: Floats, values: Floats) -> None:
        for finding in self._monitor.feed(times, values):
            alarm = alarm_from(self.line, finding)
            self._unsaved[alarm.id] = alarm
        self.status, self.gradient = self._monitor.status(), self._monitor.gradient_line()
        self._open_kinds = [finding.kind for finding in self._monitor.findings]

    def _watch_silence(self, now: float) -> None:
        """Silence is judged here, by the wall clock, so that the monitor can still take a backlog afterwards."""
        silent = now - self._heard_at > max(_SILENT_AFTER_S, 3 * (self.line.scan_s or 0))
        if silent and not self._silence:
            self._silence = alarm_from(self.line, Finding(0, "coverage", now, _SILENCE))
            self._unsaved[self._silence.id] = self._silence
        elif self._silence and not silent and max(self._newest) > -math.inf:
            self._unsaved[self._silence.id] = self._silence.model_copy(
                update={"ended_at": datetime.fromtimestamp(now, UTC)}
            )
            self._silence = None
