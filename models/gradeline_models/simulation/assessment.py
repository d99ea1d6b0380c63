"""Seeded trials of the detector on the simulator, whose true line always differs from the line file."""

import math
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from gradeline_models.detection.monitor import Monitor
from gradeline_models.detection.results import Finding
from gradeline_models.line import Line
from gradeline_models.simulation.scenario import Batch, Branch, Fault, Leak, Reversal, Scenario, Setting
from gradeline_models.simulation.simulator import simulate
from gradeline_models.units import HOUR_S, UNITS

LEAK_FREE_RUN_S = 12 * HOUR_S
_LEAK_AT_S = HOUR_S
_LEAK_FOR_S = HOUR_S / 2


class LeakOutcome(NamedTuple):
    percent: float
    share_of_length: float
    seconds: float  # infinite if missed
    error_share: float  # infinite if not placed
    covered: bool


def _losses_in(line: Line, scenario: Scenario, seconds: float) -> list[Finding]:
    times, values = zip(*takewhile(lambda frame: frame[0] <= seconds, simulate(line, scenario)), strict=True)
    findings = Monitor(line).feed(np.array(times), np.array(values))
    return [finding for finding in findings if finding.kind in ("leak", "tap")]


def leak_trial(line: Line, percent: float, seed: int) -> LeakOutcome:
    """A sudden leak at a random place, an hour after the start and some time after a change of pump speed."""
    random = np.random.default_rng([seed, 1])
    share = random.uniform(0.02, 0.98)
    x = share * line.length_m
    change = Setting(at_s=random.uniform(900, 2400), to=random.uniform(0.95, 1.03))
    scenario = Scenario(seed=seed, leak=(Leak(at_s=_LEAK_AT_S, km=line.km_at(x), percent=percent),), pump=(change,))
    found = next((f for f in _losses_in(line, scenario, _LEAK_AT_S + _LEAK_FOR_S) if f.raised_at >= _LEAK_AT_S), None)
    seconds = found.raised_at - _LEAK_AT_S if found else math.inf
    if found is None or found.x_m is None or found.x_low_m is None or found.x_high_m is None:
        return LeakOutcome(percent, share, seconds, math.inf, False)
    return LeakOutcome(
        percent, share, seconds, abs(found.x_m - x) / line.length_m, found.x_low_m <= x <= found.x_high_m
    )


def leak_free_scenario(line: Line, seed: int) -> Scenario:
    """About one pump or valve move an hour, a stop and restart, an instrument fault, and any batches and branches."""
    random = np.random.default_rng([seed, 2, round(line.length_m)])
    times = np.cumsum(random.uniform(1200, 6000, 12)).tolist()
    stop = int(random.integers(2, 9))
    pump, valve = [], []
    for number, at_s in enumerate(times):
        if number in (stop, stop + 1):
            pump.append(Setting(at_s=at_s, to=number - stop, over_s=40))
            valve.append(Setting(at_s=at_s, to=number - stop, over_s=60))
        elif random.random() < 0.6:
            pump.append(Setting(at_s=at_s, to=random.uniform(0.82, 1.03), over_s=random.uniform(5, 40)))
        else:
            valve.append(Setting(at_s=at_s, to=random.uniform(0.6, 1.1), over_s=random.uniform(10, 60)))
    faults = []
    if watched := [item for item in line.instruments if item.kind in ("pressure", "flow")]:
        item = watched[random.integers(len(watched))]
        size = 30e3 if item.kind == "pressure" else 0.015 * line.nominal_flow_m3s
        size /= UNITS[item.quantity][item.unit].scale
        kind = random.choice(["missing", "frozen", "step", "drift", "zero"])
        at_s = random.uniform(HOUR_S, LEAK_FREE_RUN_S - HOUR_S)
        faults.append(Fault(tag=item.tag, kind=kind, at_s=at_s, for_s=HOUR_S, size=size * random.choice([-1, 1])))
    branches = []
    for item in line.instruments:
        if item.kind in ("offtake", "injection"):
            for first, last in ((0, stop), (stop + 1, 11)):  # shut while the line is stopped
                opens, shuts = np.sort(random.uniform(times[first] + 300, times[last] - 300, 2))
                branches.append(Branch(tag=item.tag, at_s=opens, percent=random.uniform(5, 25)))
                branches.append(Branch(tag=item.tag, at_s=shuts, percent=0))
    changes = np.cumsum(random.uniform(HOUR_S, 5 * HOUR_S, 5 * (len(line.fluids) > 1))).tolist()
    batches = [Batch(at_s=at_s, fluid=line.fluids[n % len(line.fluids)].name) for n, at_s in enumerate(changes, 1)]
    reversals = [Reversal(at_s=times[stop + 1] - 1)] if not line.thermal and random.random() < 0.2 else []
    return Scenario(
        seed=seed, pump=tuple(pump), outlet_valve=tuple(valve), fault=tuple(faults), branch=tuple(branches),
        batch=tuple(batches), reversal=tuple(reversals),
    )  # fmt: skip


def leak_free_trial(line: Line, seed: int) -> list[Finding]:
    return _losses_in(line, leak_free_scenario(line, seed), LEAK_FREE_RUN_S)


def poisson_upper_bound(count: int) -> float:
    """The mean under which so few events have a chance of 5 %."""
    low, high = float(count), 3.0 * count + 10
    for _ in range(60):
        mean = (low + high) / 2
        chance = sum(math.exp(k * math.log(mean) - mean - math.lgamma(k + 1)) for k in range(count + 1))
        low, high = (mean, high) if chance > 0.05 else (low, mean)
    return high
