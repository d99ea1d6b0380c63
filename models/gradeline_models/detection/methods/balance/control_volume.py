"""The volume gone between two meters since earlier moments, and the allowance for what was not measured well."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, Records, direct, inner_kernel, kernel, records
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.balance.baseline import Baseline
from gradeline_models.detection.methods.claims import RELIEF_FLOW, Known
from gradeline_models.detection.methods.meter_lag import feigned_by_lag
from gradeline_models.detection.screening.ticks import Tick
from gradeline_models.detection.state.operation import Operation
from gradeline_models.units import HOUR_S

_PERIODS_S = np.geomspace(15.0, 24 * HOUR_S, 20)  # two moments are kept for each, so windows reach two days
_NOW, _LAST_FULL, _FIRST_PERIODIC = range(3)
_PACK_DOUBT = 0.25  # of the line pack that moved: the liquid's modulus is seldom known better
_GAUGE_DOUBT_PA = 30e3
_UNGAUGED_DOUBT_PA = 1.2e6  # how far a pressure that no gauge reads may move unseen
_METER_LAG_S = 15.0  # two meters' damping and clocks differ by less
_METER_NOISE = 0.02  # of the nominal flow; a smaller change between ticks hides no volume
_FLOOR_S = 3.0  # of the nominal flow
_LEAST_THROUGHPUT = 0.25  # of the nominal flow; meter error does not vanish with the flow
_METER_HOLD_S = 60.0  # a meter that is away for longer breaks the count
_LEARNING_FLOW, _LEARNING_UNREST = 0.2, 0.05
_FULL_AFTER_S = 120.0  # vapour takes a while to go, once the pressure is back


class Window(NamedTuple):
    """The balance from an earlier moment until now."""

    start: float
    gone: float
    allowance: float
    pack_doubt: float  # the part of the allowance that does not grow with time


class _Moments(NamedTuple):
    totals: Records
    pressure: Floats  # (moment, gauge)
    flow: Floats  # (moment, meter)
    windows: Floats  # (moment, the fields of a Window)


class _Pipe(NamedTuple):
    meters: Records
    spans: Records
    nominal: float


class ControlVolume:
    """The pipe between two meters, with the branches on it."""

    STATE = ("moments", "baseline", "breaks", "accepted_share", "is_counting")

    def __init__(self, layout: Layout, upstream: int, downstream: int) -> None:
        self.start_x, self.end_x = layout.column_x[[upstream, downstream]].tolist()
        meters = layout.meters
        between = (meters.branch != 0) & (meters.x >= self.start_x) & (meters.x <= self.end_x)
        columns: Ints = np.array([upstream, downstream, *meters.column[between]], dtype=np.int64)
        shares = layout.span_shares(self.start_x, self.end_x)
        self._pipe = _Pipe(
            records(len(columns), column=columns, sign=np.array([1.0, -1.0, *meters.branch[between]])),
            records(layout.span_count, share=shares, inlet=layout.spans.inlet, outlet=layout.spans.outlet),
            layout.nominal,
        )
        count = _FIRST_PERIODIC + 2 * len(_PERIODS_S)
        totals = records(
            count,
            time=np.nan,
            entered=0,  # these run on for ever, in m³
            left=0,
            packed=0,
            shrunk=0,
            usual=0,
            allowed=0,
            void=0,  # the most vapour space that there can have been
            unseen_void=0,
            hidden=0,  # line pack that waves, or a shut valve, may hide from the gauges
            absent_s=0,  # of a meter
            throughput=0,  # m³/s
            allowance_rate=0,
        )
        gauges = np.zeros((count, len(layout.gauge_x)))
        self.moments = _Moments(totals, gauges, np.zeros((count, len(columns))), np.zeros((count, 4)))
        self.now = totals[_NOW]
        self.baseline = Baseline()
        self._count = direct(_count)
        self._weigh = direct(_weigh)
        self.breaks, self.accepted_share = 0, 0.0
        self.is_counting = False
        self.excess = 0.0  # the most that any window's volume is, as a multiple of its allowance

    @property
    def gone(self) -> float:
        """The volume gone since the line was first watched."""
        now = self.now
        return float(now["entered"] - now["left"] - now["packed"] - now["shrunk"] - now["usual"])

    def step(self, tick: Tick, operation: Operation, known: Known) -> None:
        baseline, nominal = self.baseline, self._pipe.nominal
        if known.accepted_share != self.accepted_share:
            self.accepted_share = known.accepted_share
            self.start_over()
        usual, doubt = baseline.share + known.accepted_share, baseline.doubt_at(abs(operation.flow))
        self.is_counting, shortfall, throughput = self._count(self.moments, self._pipe, tick, operation, usual, doubt)
        if not self.is_counting:
            self.excess = 0.0
            self.start_over()
            return
        self.excess = self._weigh(self.moments, self._pipe, tick, operation)
        is_usual = not (known.has_loss or operation.void_m3 or operation.unrest > _LEARNING_UNREST or self.excess > 1)
        if is_usual and throughput > _LEARNING_FLOW * nominal * tick.seconds:
            baseline.learn(tick.seconds, shortfall - known.accepted_share * throughput, throughput)

    def start_over(self) -> None:
        self.moments.totals["time"], self.moments.windows[:] = np.nan, np.nan
        self.breaks += 1

    def windows(self) -> list[Window]:
        """The balance since each kept moment, shortest first."""
        rows = self.moments.windows[_LAST_FULL:]
        return sorted(map(Window._make, rows[rows[:, 0] < self.now["time"]].tolist()), reverse=True)

    def shortest_window(self, at_least_s: float = 0.0) -> Window | None:
        """The shortest that lasts so long, or else the longest."""
        moment = _shortest_window(self.moments.windows, self.now["time"], at_least_s)
        return None if moment == _NOW else Window._make(self.moments.windows[moment].tolist())

    def least_pack_doubt(self) -> float:
        """Of any window."""
        return _least_pack_doubt(self.moments.windows, self.now["time"])


@kernel
def _shortest_window(windows: Floats, now: float, at_least_s: float) -> int:
    """The moment at which it starts, which is the present one if there is no window."""
    shortest = longest = _NOW
    for moment in range(_LAST_FULL, len(windows)):
        start = windows[moment, 0]
        if start < now:
            if start <= now - at_least_s and (shortest == _NOW or start > windows[shortest, 0]):
                shortest = moment
            if longest == _NOW or start < windows[longest, 0]:
                longest = moment
    return longest if shortest == _NOW else shortest


@kernel
def _least_pack_doubt(windows: Floats, now: float) -> float:
    least = np.inf
    for moment in range(_LAST_FULL, len(windows)):
        if windows[moment, 0] < now:
            least = min(least, windows[moment, 3])
    return least


@kernel
def _count(
    moments: _Moments, pipe: _Pipe, tick: Tick, operation: Operation, usual: float, doubt: float
) -> tuple[bool, float, float]:
    """Add a tick to the totals. Returns whether the meters read, and the tick's shortfall and throughput."""
    now, is_absent = moments.totals[_NOW], False
    is_running = not np.isnan(now["time"])
    entering = leaving = changed = 0.0
    for index, meter in enumerate(pipe.meters):
        flow = meter["sign"] * tick.values[meter["column"]]
        is_absent |= np.isnan(flow)
        flow = moments.flow[_NOW, index] if np.isnan(flow) else flow
        changed += max(abs(flow - moments.flow[_NOW, index]) - _METER_NOISE * pipe.nominal, 0.0)
        entering, leaving, moments.flow[_NOW, index] = entering + max(flow, 0.0), leaving + max(-flow, 0.0), flow
    absent_s, seconds = now["absent_s"], tick.seconds * is_running
    now["absent_s"] = absent_s + tick.seconds if is_absent else 0.0
    if is_absent and (not is_running or now["absent_s"] > _METER_HOLD_S):
        return False, 0.0, 0.0
    packed = shrunk = shrinkage_doubt = void = now["hidden"] = 0.0
    for index, span in enumerate(pipe.spans):
        liquid = operation.liquid.spans[index]
        for gauge in (span["inlet"], span["outlet"]):
            rise = operation.gauges[gauge]["pressure"] - moments.pressure[_NOW, gauge]
            packed += span["share"] * liquid["capacity"] * rise / 2 * is_running
            swing = max(operation.gauges[gauge]["risen"], operation.gauges[gauge]["fallen"])
            now["hidden"] += span["share"] * liquid["capacity"] * swing / 2
        if operation.is_stopped:
            uneven = (
                operation.gauges[span["inlet"]]["pressure"]
                - operation.gauges[span["outlet"]]["pressure"]
                - liquid["lift"]
            )
            now["hidden"] += span["share"] * liquid["capacity"] * abs(uneven) / 2
        shrunk += span["share"] * liquid["shrinkage"] * seconds
        shrinkage_doubt += span["share"] * liquid["shrinkage_doubt"]
        void += operation.spans[index]["void_m3"] * (span["share"] > 0)
    for gauge in range(len(operation.gauges)):
        moments.pressure[_NOW, gauge] = operation.gauges[gauge]["pressure"]
    throughput, stillness = max(entering, leaving), max(1 - 2 * max(entering, leaving) / pipe.nominal, 0.0)
    way = 1.0 if moments.flow[_NOW, 0] >= 0 else -1.0
    now["allowance_rate"] = doubt * max(throughput, _LEAST_THROUGHPUT * pipe.nominal) + stillness * shrinkage_doubt
    now["allowed"] += now["allowance_rate"] * seconds + changed * (tick.meter_scan_s / 2 + absent_s) * is_running
    now["allowed"] += pipe.nominal * seconds * (RELIEF_FLOW * operation.is_relieving + is_absent)
    now["entered"] += entering * seconds
    now["left"] += leaving * seconds
    now["packed"] += packed
    now["shrunk"] += shrunk
    now["usual"] += usual * way * entering * seconds
    now["unseen_void"] = operation.unseen_void_m3
    now["void"] = max(void, now["void"] * np.exp(-tick.seconds / _FULL_AFTER_S))
    now["void"] *= void > 0 or now["void"] > _FLOOR_S * pipe.nominal
    now["time"], now["throughput"] = tick.time, throughput
    return True, way * ((entering - leaving) * seconds - packed - shrunk), entering * seconds


@inner_kernel
def _copy(moments: _Moments, source: int, target: int) -> None:
    moments.totals[target] = moments.totals[source]
    for gauge in range(moments.pressure.shape[1]):
        moments.pressure[target, gauge] = moments.pressure[source, gauge]
    for meter in range(moments.flow.shape[1]):
        moments.flow[target, meter] = moments.flow[source, meter]


@kernel
def _weigh(moments: _Moments, pipe: _Pipe, tick: Tick, operation: Operation) -> float:
    """Renew the moments that are due, and every window. Returns the largest ratio of volume gone to allowance."""
    totals, now, excess = moments.totals, moments.totals[_NOW], 0.0
    for index, period_s in enumerate(_PERIODS_S):
        newer = _FIRST_PERIODIC + 2 * index
        if not tick.time - totals[newer]["time"] < period_s:
            _copy(moments, newer, newer + 1)
            _copy(moments, _NOW, newer)
    if not now["void"] and not now["unseen_void"]:
        _copy(moments, _NOW, _LAST_FULL)
    for moment in range(_LAST_FULL, len(totals)):
        then, moved, apart, most_apart = totals[moment], 0.0, 0.0, 0.0
        for index, span in enumerate(pipe.spans):
            capacity = span["share"] * operation.liquid.spans[index]["capacity"]
            at_inlet = operation.gauges[span["inlet"]]["pressure"] - moments.pressure[moment, span["inlet"]]
            at_outlet = operation.gauges[span["outlet"]]["pressure"] - moments.pressure[moment, span["outlet"]]
            moved += capacity * (_PACK_DOUBT * abs(at_inlet + at_outlet) / 2 + _GAUGE_DOUBT_PA)
            moved += 0.0 if operation.spans[index]["is_gauged"] else capacity * _UNGAUGED_DOUBT_PA
            apart += capacity * abs(at_inlet - at_outlet) / 2
            most_apart = max(most_apart, capacity * abs(at_inlet - at_outlet))
        # Any one gauge may have moved by itself.
        doubt = _FLOOR_S * pipe.nominal + moved + min(apart, most_apart) + now["hidden"] + then["hidden"]
        for meter in range(len(pipe.meters)):
            doubt += feigned_by_lag(
                moments.flow[_NOW, meter] - moments.flow[moment, meter], _METER_LAG_S + tick.meter_scan_s / 2
            )
        entered = now["entered"] - then["entered"]
        gone = entered - (now["left"] - then["left"]) - (now["packed"] - then["packed"])
        gone -= now["shrunk"] - then["shrunk"] + now["usual"] - then["usual"]
        allowance = now["allowed"] - then["allowed"] + doubt + then["void"] + min(then["unseen_void"], entered)
        for field, value in enumerate((then["time"], gone, allowance, doubt)):
            moments.windows[moment, field] = value
        if not np.isnan(then["time"]):
            excess = max(excess, gone / allowance)
    return excess
