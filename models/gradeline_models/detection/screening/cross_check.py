"""Holds each gauge and meter against the others: a failed instrument moves nothing but itself.

A reading that leaps is withheld until another instrument bears it out. If none does, it is left out until it is back.
"""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Records, direct, inner_kernel, kernel, records
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.screening.codes import FROZEN, GOOD, SPIKE, STEPPED, UNCONFIRMED, ZEROED
from gradeline_models.detection.screening.spikes import METER_CUT_OFF, Frames
from gradeline_models.units import GRAVITY

# Sizes are shares of the nominal flow; a pressure counts as the flow of a wave of that height.
_GAUGE_LEAP, _METER_LEAP = 0.3, 0.12  # smaller errors are left to the methods, which bear them
_LEAP_S = 4.0  # a transmitter's damping spreads a leap over about this time
_VENTED_PA, _VENTED_FROM_PA = 30e3, 120e3  # a gauge that is opened to the air falls to within its offset of zero
_LEAST_RESPONSE = 0.04  # share of a true leap that some other instrument shows, even beyond a long span
_NEIGHBOUR_RESPONSE = 0.25  # share of what friction leaves of it that the next gauge shows
_LATE_RESPONSE = 0.5  # share that still bears a leap out, once the time for its waves has passed
_RESPONSE_WAIT = 3.0  # settling times of the spans around the instrument
_RESPONSE_SCATTERS = 6.0
_BACK_SHARE = 0.25  # of its leap: an instrument as near as this to where it should be is back
_METERS_AGREE = 0.06  # two sound meters in steady flow differ by less
_BACK_FOR_S = 120.0
_NEW_OFFSET_S = 1200.0  # longer than the steps of a calibration last: a gauge that holds so long has a new zero
_FLOWING = 0.3
_USUAL_S, _SCATTER_FRAMES = 1800.0, 100
_PASSING_SHARE = 0.5  # of the friction, and of the usual pressure, that show liquid passing a meter which reads none
_VALVE_SHUT = 0.05


class _Memory(NamedTuple):
    readings: Records
    at_leap: Floats  # (column, other column): where the others had stood before this one leapt


class CrossCheck:
    """Withholds readings that leap alone, and takes them back."""

    STATE = ("memory", "time")

    def __init__(self, layout: Layout) -> None:
        count = len(layout.column_x)
        readings = records(
            count,
            raw=np.nan,
            quick=np.nan,  # follows within _LEAP_S
            slow=np.nan,  # follows within the settling time
            scatter=0,
            usual=np.nan,  # while the line flows
            code=GOOD,
            leap=0,
            leapt_at=0,  # first
            calm_s=0,  # since it last leapt
            back_s=0,
            rested_with_line=0,  # a meter that has read nothing since the whole line rested
        )
        self.memory = _Memory(readings, np.zeros((count, count)))
        self.time = np.nan
        self._columns = _describe(layout)
        self._check = direct(_check)

    def check(self, frames: Frames) -> None:
        """Screen these frames, changing their values and codes in place."""
        self.time = self._check(frames, self._columns, self.memory, self.time)

    def take_back(self, column: int) -> None:
        reading = self.memory.readings[column]
        reading["code"], reading["rested_with_line"] = GOOD, 0


def _describe(layout: Layout) -> Records:
    columns = records(
        len(layout.column_x),
        x=0,
        unit=0,  # turns a change of the reading into a size; 0 for what is neither gauge nor meter
        is_gauge=0,
        is_valve=0,
        is_in_line=0,  # a meter of the whole flow
        branch=0,
        least_response=_LEAST_RESPONSE,
        settling_s=0,
        upstream=-1,  # the gauges of a meter's span, the nearer of them, and their difference at rest and from friction
        downstream=-1,
        nearer=-1,
        lift=0,
        loss=0,
    )
    columns["x"] = layout.column_x
    columns["is_valve"][layout.columns("valve")] = 1
    spans, weight = layout.spans, layout.line.fluids[0].density_kg_m3 * GRAVITY
    for column in layout.columns("pressure", "flow", "offtake", "injection"):
        kind, x, entry = layout.line.instruments[column].kind, layout.column_x[column], columns[column]
        around = list({layout.span_at(x - 1), layout.span_at(x + 1)})
        span, impedance = around[0], layout.node_impedance[around[0]]
        entry["settling_s"] = spans.settling_s[around].max()
        if kind == "pressure":
            left = np.exp(-layout.span_loss[around].min() / (impedance * layout.nominal))
            entry["unit"], entry["is_gauge"] = 1 / (impedance * layout.nominal), 1
            entry["least_response"] = max(_NEIGHBOUR_RESPONSE * left, _LEAST_RESPONSE)
            continue
        entry["unit"], entry["is_in_line"] = 1 / layout.nominal, kind == "flow"
        entry["branch"] = {"injection": 1, "offtake": -1}.get(kind, 0)
        ends = layout.gauges.column[[spans.inlet[span], spans.outlet[span]]]
        entry["upstream"], entry["downstream"] = ends
        entry["nearer"] = ends[np.abs(layout.node_x[span : span + 2] - x).argmin()]
        entry["lift"] = weight * np.diff(layout.edge_z[layout.node_edge[span : span + 2]])[0]
        entry["loss"] = layout.span_loss[span]
    return columns


@inner_kernel
def _is_sound(readings: Records, column: float) -> bool:
    return bool(column >= 0 and readings[int(column)]["code"] == GOOD and not np.isnan(readings[int(column)]["raw"]))


@inner_kernel
def _response(columns: Records, memory: _Memory, column: int) -> float:
    """The largest clear move of another instrument since just before this one leapt."""
    largest = 0.0
    for other in range(len(columns)):
        reading = memory.readings[other]
        # A site that loses power takes its readings to zero together.
        shares_fate = (
            columns[other]["x"] == columns[column]["x"] and reading["raw"] == 0 == memory.readings[column]["raw"]
        )
        if other != column and reading["code"] <= UNCONFIRMED and not shares_fate:
            move = abs(reading["raw"] - memory.at_leap[column, other])
            if move > _RESPONSE_SCATTERS * reading["scatter"]:
                largest = max(largest, move * columns[other]["unit"])
    return largest


@inner_kernel
def _other_meter(columns: Records, readings: Records, column: int) -> float:
    """What another meter in the line, and the branches between, say that this one should read; NaN without one."""
    for other in range(len(columns)):
        if other != column and columns[other]["is_in_line"] and not np.isnan(readings[other]["raw"]):
            flow, here, there = readings[other]["raw"], columns[column]["x"], columns[other]["x"]
            for branch in range(len(columns)):
                if columns[branch]["branch"] and min(here, there) <= columns[branch]["x"] <= max(here, there):
                    flow += np.sign(here - there) * columns[branch]["branch"] * readings[branch]["raw"]
            return float(flow)
    return np.nan


@inner_kernel
def _is_back(columns: Records, memory: _Memory, column: int) -> bool:
    kind, reading = columns[column], memory.readings[column]
    if abs(reading["raw"] - memory.at_leap[column, column]) * kind["unit"] < _BACK_SHARE * abs(reading["leap"]):
        return True
    if kind["is_gauge"]:
        return bool(reading["calm_s"] > _NEW_OFFSET_S and abs(reading["raw"]) > _VENTED_PA)
    expected = _other_meter(columns, memory.readings, column) if kind["is_in_line"] else np.nan
    if np.isnan(expected):
        return bool(reading["calm_s"] > _NEW_OFFSET_S and abs(reading["raw"]) * kind["unit"] > METER_CUT_OFF)
    if max(abs(expected), abs(reading["raw"])) * kind["unit"] < METER_CUT_OFF:
        return True
    return bool(abs(expected) * kind["unit"] > _FLOWING and abs(reading["raw"] / expected - 1) < _METERS_AGREE)


@inner_kernel
def _is_stuck_at_zero(columns: Records, readings: Records, column: int) -> bool:
    """Whether a meter reads nothing though the gauges show the line's flow passing it under pressure."""
    kind = columns[column]
    flow = _other_meter(columns, readings, column) * kind["unit"]
    if not (abs(flow) > _FLOWING and _is_sound(readings, kind["upstream"]) and _is_sound(readings, kind["downstream"])):
        return False
    friction = readings[int(kind["upstream"])]["raw"] - readings[int(kind["downstream"])]["raw"] - kind["lift"]
    nearer = readings[int(kind["nearer"])]
    is_passing = friction * np.sign(flow) > _PASSING_SHARE * kind["loss"] * min(flow**2, 1.0)
    return bool(is_passing and nearer["raw"] > max(_PASSING_SHARE * nearer["usual"], _VENTED_FROM_PA))


@inner_kernel
def _note_leap(columns: Records, memory: _Memory, column: int, time: float, is_cut_off: bool) -> None:
    kind, readings, reading = columns[column], memory.readings, memory.readings[column]
    leap = (reading["raw"] - reading["quick"]) * kind["unit"]
    if kind["is_gauge"]:
        is_vented = abs(reading["raw"]) < _VENTED_PA and reading["quick"] > _VENTED_FROM_PA
        # Between shut valves a true fall reaches no other gauge.
        has_leapt = is_vented or (abs(leap) > _GAUGE_LEAP and not (is_cut_off and leap < 0 and reading["code"] == GOOD))
    else:  # without a gauge to ask, a meter is believed
        has_gauge = kind["nearer"] >= 0 and not np.isnan(readings[int(kind["nearer"])]["raw"])
        has_leapt = has_gauge and abs(leap) > _METER_LEAP
    if not has_leapt:
        return
    if reading["code"] == GOOD:
        reading["code"], reading["leap"], reading["leapt_at"], reading["back_s"] = UNCONFIRMED, leap, time, 0
        for other in range(len(columns)):
            memory.at_leap[column, other] = readings[other]["slow"]
        memory.at_leap[column, column] = reading["quick"]
    reading["calm_s"], reading["quick"] = 0, reading["raw"]


@inner_kernel
def _follow_leap(columns: Records, memory: _Memory, column: int, time: float, seconds: float) -> None:
    kind, reading = columns[column], memory.readings[column]
    size = max(abs(reading["raw"] - memory.at_leap[column, column]) * kind["unit"], abs(reading["leap"]))
    is_back = _is_back(columns, memory, column)
    if reading["code"] == UNCONFIRMED:
        if is_back or _response(columns, memory, column) > kind["least_response"] * size:
            reading["code"] = GOOD
        elif time - reading["leapt_at"] > _RESPONSE_WAIT * max(kind["settling_s"], seconds):
            is_vented = kind["is_gauge"] and abs(reading["raw"]) < _VENTED_PA
            reading["code"] = ZEROED if reading["raw"] == 0 or is_vented else STEPPED
        return
    reading["back_s"] = reading["back_s"] + seconds if is_back else 0.0
    is_soon = time - reading["leapt_at"] < 2 * _RESPONSE_WAIT * max(kind["settling_s"], seconds)
    if reading["back_s"] >= _BACK_FOR_S or (is_soon and _response(columns, memory, column) > _LATE_RESPONSE * size):
        reading["code"] = GOOD


@kernel
def _check(frames: Frames, columns: Records, memory: _Memory, time: float) -> float:
    readings = memory.readings
    for row in range(len(frames.times)):
        seconds, time = frames.times[row] - time if not np.isnan(time) else 1.0, frames.times[row]
        is_cut_off, fastest = False, 0.0
        for column in range(len(columns)):
            value = readings[column]["raw"] = frames.values[row, column]
            is_cut_off |= columns[column]["is_valve"] > 0 and value < _VALVE_SHUT
            if columns[column]["is_in_line"] and not np.isnan(value):
                fastest = max(fastest, abs(value) * columns[column]["unit"])
        for column in range(len(columns)):
            if columns[column]["unit"] and not np.isnan(readings[column]["raw"] - readings[column]["quick"]):
                _note_leap(columns, memory, column, time, is_cut_off)
        for column in range(len(columns)):
            kind, reading = columns[column], readings[column]
            value = reading["raw"]
            if not kind["unit"] or np.isnan(value):
                reading["quick"] = np.nan  # the line may do anything while a reading is away
                continue
            reading["calm_s"] += seconds
            if reading["code"] != GOOD:
                _follow_leap(columns, memory, column, time, seconds)
            code = int(reading["code"])
            if kind["is_in_line"]:
                rests = abs(value) * kind["unit"] < METER_CUT_OFF
                reading["rested_with_line"] = rests and (reading["rested_with_line"] > 0 or fastest < METER_CUT_OFF)
                if code == GOOD and reading["rested_with_line"] and _is_stuck_at_zero(columns, readings, column):
                    code = FROZEN
            if code > SPIKE:
                frames.values[row, column], frames.codes[row, column] = np.nan, code
            if np.isnan(reading["quick"]):
                reading["quick"] = reading["slow"] = value
            move = min(abs(value - reading["quick"]), _RESPONSE_SCATTERS * reading["scatter"] + 1e-3 / kind["unit"])
            reading["scatter"] += (move - reading["scatter"]) / _SCATTER_FRAMES
            reading["quick"] += (value - reading["quick"]) * min(seconds / _LEAP_S, 1.0)
            if code <= SPIKE:  # or else the return of a withheld reading would bear out another's leap
                reading["slow"] += (value - reading["slow"]) * min(seconds / (2 * kind["settling_s"]), 1.0)
            if fastest > _FLOWING and code == GOOD:
                usual = value if np.isnan(reading["usual"]) else reading["usual"]
                reading["usual"] = usual + (value - usual) * min(seconds / _USUAL_S, 1.0)
    return time
