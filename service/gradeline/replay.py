"""Runs recordings through the same aligner and monitor as the live service."""

import heapq
import math
from collections.abc import Iterable

from gradeline.alarm import Alarm, alarm_from
from gradeline_models.detection.monitor import Monitor
from gradeline_models.detection.results import Finding, Status
from gradeline_models.frames import Aligner
from gradeline_models.line import Line

_SAMPLES_A_CHUNK = 20_000


def replay(line: Line, recordings: Iterable[Iterable[tuple[float, int, float]]]) -> tuple[list[Alarm], Status]:
    """Each recording gives time, column and SI value, in time order."""
    aligner, monitor = Aligner(line), Monitor(line)
    findings: dict[int, Finding] = {}

    def release(until: float) -> None:
        findings.update({finding.number: finding for finding in monitor.feed(*aligner.release(until))})

    for count, (time, column, value) in enumerate(heapq.merge(*recordings, key=lambda sample: sample[0]), 1):
        aligner.add(column, time, value)
        if count % _SAMPLES_A_CHUNK == 0:
            release(math.nextafter(time, -math.inf))
    release(math.inf)
    return [alarm_from(line, findings[number]) for number in sorted(findings)], monitor.status()
