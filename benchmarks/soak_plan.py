"""Draws the soak test's month: its leaks, and the troubles that strike the service."""

from typing import Literal, NamedTuple, get_args

import numpy as np

from gradeline_models.simulation.scenario import Leak
from gradeline_models.units import HOUR_S

Kind = Literal[
    "restart",
    "kill",
    "damaged checkpoint",
    "edit",
    "rename",
    "faulty file",
    "database outage",
    "failover",
    "link outage",
    "receiver outage",
    "skewed clock",
    "nonsense",
]
RESTARTS: tuple[Kind, ...] = ("restart", "kill", "damaged checkpoint")
UNBROKEN_SHARE = 1 / 3  # of the run, at its end, has no restart: only one long life can show that memory is bounded
_LONGEST_S: dict[Kind, float] = {
    "restart": 1200,
    "kill": 1200,
    "damaged checkpoint": 300,
    "database outage": 5400,
    "failover": 1800,
    "link outage": 1200,
    "receiver outage": 3600,
    "skewed clock": 4 * HOUR_S,
    "nonsense": 600,
}
_CALM_AT_FIRST_S = 3 * HOUR_S
_BETWEEN_S = 240.0
_MEAN_GAP_S, _MEAN_GAP_IN_LEAK_S = 4 * HOUR_S, 900.0


class Trouble(NamedTuple):
    kind: Kind
    start_s: float
    end_s: float


def draw_leaks(random: np.random.Generator, seconds: float, length_km: float) -> list[Leak]:
    """About one a day, of 8 to 30 % of the flow, mended after one to four hours."""
    leaks, at_s = [], _CALM_AT_FIRST_S
    while (at_s := at_s + random.uniform(12, 30) * HOUR_S) < seconds - 8 * HOUR_S:
        km, percent = random.uniform(0.1, 0.9) * length_km, random.uniform(8, 30)
        leaks.append(Leak(at_s=at_s, km=km, percent=percent, closes_at_s=at_s + random.uniform(1, 4) * HOUR_S))
    return leaks


def draw_troubles(random: np.random.Generator, seconds: float, leaks: list[Leak]) -> list[Trouble]:
    """One at a time, beside a skewed clock. They come far more often from just before a leak until it is mended."""
    periods = [(leak.at_s - 2 * _MEAN_GAP_IN_LEAK_S, leak.closes_at_s or seconds) for leak in leaks]
    troubles: list[Trouble] = []
    at_s = _CALM_AT_FIRST_S
    while True:
        is_in_leak = any(start <= at_s < end for start, end in periods)
        next_leak_s = min((start for start, _ in periods if start > at_s), default=seconds)
        gap_s = random.exponential(_MEAN_GAP_IN_LEAK_S if is_in_leak else _MEAN_GAP_S)
        at_s = min(at_s + gap_s, next_leak_s + random.uniform(0, 2 * _MEAN_GAP_IN_LEAK_S)) + _BETWEEN_S
        if at_s > seconds - 5 * HOUR_S:
            return troubles
        kinds = [kind for kind in get_args(Kind) if kind not in RESTARTS or at_s < (1 - UNBROKEN_SHARE) * seconds]
        kind = kinds[random.integers(len(kinds))]
        if kind == "skewed clock" and any(each.kind == kind and each.end_s + HOUR_S > at_s for each in troubles):
            continue
        troubles.append(Trouble(kind, at_s, at_s + random.uniform(0.05, 1) * _LONGEST_S.get(kind, 0)))
        at_s = at_s if kind == "skewed clock" else troubles[-1].end_s
