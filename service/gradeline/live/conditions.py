"""Alarms that the service raises itself, beside a line's monitor."""

from collections.abc import Iterable
from datetime import UTC, datetime
from typing import NamedTuple

from gradeline.alarm import Alarm, alarm_from
from gradeline_models.detection.results import Evidence, Finding, Kind
from gradeline_models.line import Line


class Condition(NamedTuple):
    number: int  # below zero, where a monitor has none
    kind: Kind
    method: str  # by which its alarm is known again after a restart


SILENCE = Condition(-1, "coverage", "data watchdog")
FAILURE = Condition(-2, "coverage", "detector watchdog")
OVERPRESSURE = Condition(-3, "hydraulic", "safe pressure of defects")
CLOCKS = Condition(-4, "instrument", "clock comparison")
_UNWATCHED = Condition(-5, "coverage", "service watchdog")


def unwatched_alarm(line: Line, since: float, until: float) -> Alarm:
    """Gives the ended alarm for a time in which no worker ran that could have raised one."""
    summary = f"Leaks could not be detected for {(until - since) / 60:.0f} minutes: no worker was watching the line."
    evidence = (Evidence(_UNWATCHED.method, "Samples that were kept meanwhile are being taken up now."),)
    return alarm_from(
        line, Finding(_UNWATCHED.number, _UNWATCHED.kind, until, summary, until, onset_at=since, evidence=evidence)
    )


class Conditions:
    def __init__(self, line: Line, stored: Iterable[Alarm]) -> None:
        self._line = line
        self.open = {
            condition: alarm
            for alarm in stored
            for condition in (SILENCE, FAILURE, OVERPRESSURE, CLOCKS)
            if [item.method for item in alarm.evidence[:1]] == [condition.method]
        }

    def set(self, condition: Condition, summary: str | None, time: float) -> Alarm | None:
        """The alarm, if this raised, changed or ended it. Without a summary the condition is absent."""
        alarm = self.open.get(condition)
        if summary is None:
            return alarm and self.open.pop(condition).model_copy(update={"ended_at": datetime.fromtimestamp(time, UTC)})
        if alarm and alarm.summary == summary:
            return None
        evidence = (Evidence(condition.method, summary),)
        fresh = alarm_from(self._line, Finding(condition.number, condition.kind, time, summary, evidence=evidence))
        self.open[condition] = (
            fresh.model_copy(update={"id": alarm.id, "raised_at": alarm.raised_at}) if alarm else fresh
        )
        return self.open[condition]

    def forget(self, alarm_id: str) -> None:
        """If the condition still holds, it will raise a new alarm."""
        self.open = {condition: alarm for condition, alarm in self.open.items() if alarm.id != alarm_id}
