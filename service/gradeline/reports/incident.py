"""The report of one alarm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

from markupsafe import Markup

from gradeline.alarm import Alarm
from gradeline.reports.pages import render
from gradeline.reports.plots import profile_plot, trend_plot
from gradeline_models.arrays import Floats
from gradeline_models.consequences.outflow import enclosing_valves
from gradeline_models.line import Line, Valve


@dataclass(frozen=True)
class Incident:
    """What the template of an incident shows."""

    alarm: Alarm
    timeline: list[tuple[datetime, str, str]]
    upstream: Valve | None  # the nearest valves outside the whole interval
    downstream: Valve | None
    profile: Markup | None
    trends: Markup | None


def describe_incident(
    line: Line,
    alarm: Alarm,
    trends: Mapping[str, tuple[Floats, Floats]],
    timeline: Sequence[tuple[datetime, str, str]],
    zone: tzinfo,
) -> Incident:
    low, high = alarm.km_low, alarm.km_high
    valves = (None, None) if low is None or high is None else enclosing_valves(line, line.x_at(low), line.x_at(high))
    onsets = [alarm.onset_at.timestamp()] if alarm.onset_at else []
    return Incident(
        alarm,
        sorted(timeline, key=lambda entry: entry[0]),
        *valves,
        None if alarm.km is None else profile_plot(line, [alarm]),
        trend_plot(line, trends, [alarm.raised_at.timestamp()], onsets, zone),
    )


def incident_report(
    line: Line,
    alarm: Alarm,
    trends: Mapping[str, tuple[Floats, Floats]],
    timeline: Sequence[tuple[datetime, str, str]],
    zone: tzinfo = UTC,
) -> str:
    """`trends` has each tag's Unix times and values in its own unit, NaN where bad. `timeline` is when, who, what."""
    return render(
        "incident.html", line=line, incident=describe_incident(line, alarm, trends, timeline, zone), zone=zone
    )
