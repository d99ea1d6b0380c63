"""The rupture test: pressure falls at once while much more enters the line than leaves it, in any state of flow."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Records, direct, inner_kernel, kernel, records
from gradeline_models.detection.layout import Layout, Spans
from gradeline_models.detection.methods.claims import RELIEF_FLOW, RUPTURE_SHARE, Claim, Known, Place
from gradeline_models.detection.methods.meter_lag import feigned_by_lag
from gradeline_models.detection.results import MethodName, Sensitivity
from gradeline_models.detection.screening.ticks import TICK_S, Tick
from gradeline_models.detection.state.operation import Operation
from gradeline_models.units import HOUR_S

# Flows are shares of the nominal flow; a pressure counts as the flow of a wave of that height.
_MOMENTS = 24
_PROVEN_SHARE = 0.15  # the least that must have left, on the most cautious reading
_FLOOR_S = 3.0  # of the nominal flow
_METER_LAG_S = 6.0  # the damping of a usual meter
_PACK_DOUBT = 0.25  # of the line pack that moved
_CLEAR_MOVE = 0.04  # what an instrument must show to count as one of the two
_UNMETERED_OUTFLOW = 1.5  # the most that can pass an end without a meter
_CALM = 0.02  # of unrest
_UNTHROTTLED = 1.12  # a span whose friction implies more than this times its flow holds a part-closed valve
_SLOW_SCAN = 5.0  # times a wave's passage: each frame then shows a settled line
_SURE_SHARE = 0.4  # a hole of this size still passes enough once the pressure has fallen
_SAME_RUPTURE_S = 900.0
_WAVE_SPEED_DOUBT = 0.05


class _Moments(NamedTuple):
    """The present in row 0, and earlier moments, youngest first."""

    totals: Records
    pressure: Floats  # (moment, gauge)
    risen: Floats
    fallen: Floats
    inflow: Floats  # (moment, meter): what each brings into the line


class _Limits(NamedTuple):
    nominal: float
    spacing_s: float
    lag_s: float
    is_slow: bool


class RuptureTest:
    """Holds the present against each moment of the last minutes. It takes two instruments, one of them a gauge."""

    name: MethodName = "rupture"
    STATE = ("moments", "number", "onset", "claimed_at", "held", "place", "waits_for")
    place: Place | None

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._take = direct(_take)
        self._strongest = direct(_strongest)
        columns = np.array([*layout.end_meters, *layout.branches], dtype=np.int64)
        signs = [1.0, -1.0, *layout.meters.branch[layout.meters.branch != 0]]
        self._meters = records(len(columns), column=columns, sign=np.array(signs))
        self._spacing_s = max(TICK_S - 1, 2 * float(layout.spans.settling_s.max()) / _MOMENTS)
        totals = records(_MOMENTS + 1, time=np.nan, parted=0, pack=0, unrest=0, void=0, is_unthrottled=0)
        gauges = np.zeros((_MOMENTS + 1, len(layout.gauge_x)))
        self.moments = _Moments(totals, gauges, gauges.copy(), gauges.copy(), np.zeros((_MOMENTS + 1, len(columns))))
        self.number, self.onset, self.claimed_at, self.held, self.place = 0, 0.0, -np.inf, 0, None
        self.waits_for = "readings"

    def step(self, tick: Tick, operation: Operation, known: Known) -> tuple[Claim, ...]:
        layout, moments = self._layout, self.moments
        is_slow = tick.frame_s > _SLOW_SCAN * layout.node_travel[-1]
        limits = _Limits(layout.nominal, self._spacing_s, _METER_LAG_S + tick.meter_scan_s / 2, bool(is_slow))
        sees = self._take(moments, tick, operation, self._meters, layout.spans, limits)
        self.waits_for = "" if sees else "a gauge, and a meter at each end"
        excess, moment, volume = self._strongest(moments, operation, layout.spans, layout.gauges.impedance, limits)
        self.held = self.held + 1 if excess > 1 else 0
        if self.held < (1 if excess > 2 or is_slow else 2):
            return ()
        age = tick.time - moments.totals[moment]["time"]
        if tick.time - self.claimed_at > max(_SAME_RUPTURE_S, 2 * tick.seconds):
            self.number, self.onset, self.place = self.number + 1, tick.time - age, None
        self.claimed_at = tick.time
        if not is_slow and tick.time - self.onset < self._spacing_s * (_MOMENTS - 4):
            self.place = self._place(tick) or self.place
        rate = max(volume / age, RUPTURE_SHARE * layout.nominal)
        says = f"Within {age:.0f} s the pressure fell, and about {rate * HOUR_S:.0f} m³/h more entered than left."
        return (Claim(self.name, self.number, self.onset, rate, rate * (tick.time - self.onset), says, self.place),)

    def start_over(self) -> None:
        self.moments.totals["time"], self.held = np.nan, 0

    def is_sound(self) -> bool:
        return bool(np.isfinite(self.moments.totals[0]["parted"]))

    def sensitivity(self) -> tuple[Sensitivity, ...]:
        within_s = 60 + 2 * float(self._layout.spans.settling_s.max())
        return (Sensitivity(_SURE_SHARE * self._layout.nominal, within_s),)

    def _place(self, tick: Tick) -> Place | None:
        """From when the fall reached the first gauge, and the gauges on either side of that."""
        layout, moments = self._layout, self.moments
        times = moments.totals["time"]
        start = int(np.flatnonzero(times <= self.onset + 1e-3)[0]) if (times <= self.onset + 1e-3).any() else _MOMENTS
        start = min(start + 2, int(np.flatnonzero(np.isfinite(times))[-1]))
        waves = (moments.pressure[start] - moments.pressure[start::-1]) / layout.gauges.impedance
        for end, meter in ((0, 0), (-1, 1)):  # at an end, part of a wave shows as flow
            drawn = np.nan_to_num(moments.inflow[start::-1, meter] - moments.inflow[start, meter])
            waves[:, end] = (waves[:, end] + drawn) / 2
        arrival = np.array([_arrival(times[start::-1], wave, layout.nominal) for wave in waves.T])
        if np.isfinite(arrival).sum() < 2:
            return None
        travel = layout.node_travel[layout.gauges.node]
        heard = np.flatnonzero(np.isfinite(arrival))
        first = int(heard[arrival[heard].argmin()])
        # The source lies towards the neighbour that heard it soonest, for its distance.
        neighbours = [
            int(g) for g in (*heard[heard < first][-1:], *heard[heard > first][:1]) if travel[g] != travel[first]
        ]
        if not neighbours:
            return None
        lead = {g: (abs(travel[g] - travel[first]) - (arrival[g] - arrival[first])) / 2 for g in neighbours}
        other = max(lead, key=lambda g: lead[g])
        apart = abs(travel[other] - travel[first])
        at = travel[first] + np.sign(travel[other] - travel[first]) * min(max(lead[other], 0), apart)
        doubt = tick.gauge_scan_s / 2 + 1 + _WAVE_SPEED_DOUBT * apart
        return Place(*np.interp([at - doubt, at, at + doubt], layout.edge_travel, layout.edge_x).tolist())


def _arrival(times: Floats, wave: Floats, nominal: float) -> float:
    """When a fall passed half of its first step, between two moments; NaN if none has come."""
    steps = np.diff(wave, prepend=wave[0])
    clear = np.flatnonzero(steps > max(_CLEAR_MOVE * nominal, 0.3 * np.nan_to_num(steps).max()))
    if not len(clear) or clear[0] + 1 >= len(wave):
        return np.nan
    first = max(int(clear[0]) - 2, 0)
    rising = np.maximum.accumulate(wave[first : clear[0] + 2])
    return float(np.interp((rising[0] + rising[-1]) / 2, rising, times[first : clear[0] + 2]))


@kernel
def _take(moments: _Moments, tick: Tick, operation: Operation, meters: Records, spans: Spans, limits: _Limits) -> bool:
    """Make this tick the present. Returns whether there are instruments enough."""
    totals = moments.totals
    if not totals[0]["time"] - totals[1]["time"] < limits.spacing_s:
        for moment in range(len(totals) - 1, 0, -1):
            totals[moment] = totals[moment - 1]
            for gauge in range(moments.pressure.shape[1]):
                moments.pressure[moment, gauge] = moments.pressure[moment - 1, gauge]
                moments.risen[moment, gauge] = moments.risen[moment - 1, gauge]
                moments.fallen[moment, gauge] = moments.fallen[moment - 1, gauge]
            for meter in range(len(meters)):
                moments.inflow[moment, meter] = moments.inflow[moment - 1, meter]
    now, has_gauge, metered_ends = totals[0], False, 0
    for gauge in range(len(operation.gauges)):
        moments.pressure[0, gauge] = operation.gauges[gauge]["reading"]
        moments.risen[0, gauge] = operation.gauges[gauge]["risen"]
        moments.fallen[0, gauge] = operation.gauges[gauge]["fallen"]
        has_gauge |= not np.isnan(operation.gauges[gauge]["reading"])
    for index, meter in enumerate(meters):
        inflow = meter["sign"] * tick.values[meter["column"]] if meter["column"] >= 0 else np.nan
        if np.isnan(inflow) and index < 2 and limits.is_slow:
            inflow = meter["sign"] * operation.spans[-index]["gradient_flow"]
        moments.inflow[0, index] = inflow
        metered_ends += index < 2 and not np.isnan(inflow)
        if np.isnan(inflow):  # a pump's check valve lets nothing back
            is_supply = index < 2 and meter["sign"] * operation.flow > 0
            inflow = 0.0 if is_supply else -_UNMETERED_OUTFLOW * limits.nominal
        now["parted"] += inflow * tick.seconds
    now["parted"] -= RELIEF_FLOW * limits.nominal * tick.seconds * operation.is_relieving
    first = operation.spans[0]
    now["time"], now["unrest"], now["void"] = tick.time, operation.unrest, operation.void_m3
    now["is_unthrottled"] = _PROVEN_SHARE * limits.nominal < first["gradient_flow"] < _UNTHROTTLED * first["flow"]
    return has_gauge and metered_ends == 2


@inner_kernel
def _least_released(moments: _Moments, operation: Operation, spans: Spans, moment: int) -> tuple[float, float]:
    """The line pack let out since a moment: the least that the gauges allow, and the likeliest."""
    least = likeliest = 0.0
    for span in range(len(spans.inlet)):
        lowest, total, count = np.inf, 0.0, 0
        for gauge in (spans.inlet[span], spans.outlet[span]):
            fall = moments.pressure[moment, gauge] - moments.pressure[0, gauge]
            hidden = moments.fallen[moment, gauge] + operation.gauges[gauge]["risen"]
            if not np.isnan(fall):
                lowest, total, count = min(lowest, fall - hidden), total + fall, count + 1
        capacity = operation.liquid.spans[span]["capacity"]
        lowest = lowest if count == 2 else min(lowest, 0.0)
        least += capacity * (lowest - _PACK_DOUBT * abs(lowest))
        likeliest += capacity * total / max(count, 1)
    return least, likeliest


@inner_kernel
def _deepest_sag(moments: _Moments, spans: Spans, impedance: Floats, moment: int) -> float:
    """By what wave, in m³/s, some gauge has fallen further than one before it and one after it have at any time.

    A pump or valve at either end of a section lowers its own gauge first and most.
    """
    fall, most = moments.pressure[moment] - moments.pressure[0], np.zeros(len(impedance))
    for gauge in range(len(impedance)):
        for later in range(moment):
            most[gauge] = max(most[gauge], moments.pressure[moment, gauge] - moments.pressure[later, gauge])
    deepest, first = 0.0, 0
    for span in range(len(spans.inlet)):
        if span + 1 < len(spans.inlet) and spans.outlet[span] == spans.inlet[span + 1]:
            continue
        start, end = spans.inlet[first], spans.outlet[span]
        while start < end and np.isnan(fall[start]):
            start += 1
        while start < end and np.isnan(fall[end]):
            end -= 1
        for gauge in range(start + 1, end):
            sag = (fall[gauge] - max(most[start], most[end])) / impedance[gauge]
            deepest = sag if sag > deepest else deepest
        first = span + 1
    return deepest


@kernel
def _strongest(
    moments: _Moments, operation: Operation, spans: Spans, impedance: Floats, limits: _Limits
) -> tuple[float, int, float]:
    """The moment since which the loss most exceeds its threshold: by what factor, which, and the volume lost."""
    totals, nominal, best = moments.totals, limits.nominal, (0.0, 0, 0.0)
    for moment in range(1, 2 if limits.is_slow else len(totals)):
        age, fell, rose = totals[0]["time"] - totals[moment]["time"], 0, 0
        if not age > 0:
            break
        clear = _CLEAR_MOVE * nominal / (4 if limits.is_slow else 1)
        for gauge in range(len(impedance)):
            fall = (moments.pressure[moment, gauge] - moments.pressure[0, gauge]) / impedance[gauge]
            receding = moments.risen[moment, gauge] / impedance[gauge]  # a surge that passes is no fall
            fell, rose = fell + (fall - receding > clear), rose + (fall < -clear)
        # Vapour space takes liquid as a hole does, but only a rise in pressure or a transient makes it close faster.
        if not fell or (totals[moment]["void"] and (rose or totals[moment]["unrest"] > _CALM)):
            continue
        drew, changed, feigned, before, now = 0, 0.0, 0.0, 0.0, 0.0
        for meter in range(moments.inflow.shape[1]):
            change = moments.inflow[0, meter] - moments.inflow[moment, meter]
            before, now = before + moments.inflow[moment, meter], now + moments.inflow[0, meter]
            if not np.isnan(change):
                drew, changed = drew + (change > clear), changed + abs(change)
                feigned += feigned_by_lag(change, limits.lag_s)
        if fell + drew < 2:
            continue
        if limits.is_slow:  # no operation leaves a settled line with every pressure lower and the flows so far apart
            excess = (now - max(before, 0.0)) / (RUPTURE_SHARE * nominal)
            return (excess, moment, now * age) if fell >= 2 and not rose and excess > 1 else best
        parted = totals[0]["parted"] - totals[moment]["parted"]
        least, likeliest = _least_released(moments, operation, spans, moment)
        if totals[moment]["void"]:  # the line may have been refilling
            parted -= max(before, 0.0) * age if not np.isnan(before) else nominal * age
        excess = (parted + least - feigned) / (nominal * (_PROVEN_SHARE * age + _FLOOR_S))
        volume = parted + likeliest
        # A calm inlet that takes more at a lower pressure has met a hole, unless a valve beyond it has opened.
        drawn = moments.inflow[0, 0] - moments.inflow[moment, 0]
        fall = (moments.pressure[moment, 0] - moments.pressure[0, 0]) / impedance[0]
        is_calm = totals[moment]["unrest"] < _CALM and totals[moment]["is_unthrottled"] and not totals[moment]["void"]
        # With a meter lacking, the flow is seen to part where the gradient line sags between two gauges that lag.
        if np.isnan(now) and totals[moment]["unrest"] < _CALM and not totals[moment]["void"] and not rose and fell > 1:
            sag = _deepest_sag(moments, spans, impedance, moment)
            excess, volume = max(excess, min(2 * sag / (RUPTURE_SHARE * nominal), 2.0)), max(volume, 2 * sag * age)
        if is_calm and not rose and min(drawn, fall) > clear and changed < drawn + clear and not np.isnan(now):
            wave = (drawn + fall) / (RUPTURE_SHARE * nominal)
            excess, volume = max(excess, min(wave, 2.0)), max(volume, (drawn + fall) * age / 2)
        if excess > best[0]:
            best = (excess, moment, volume)
    return best
