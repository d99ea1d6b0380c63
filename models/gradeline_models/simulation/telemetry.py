"""What converters, polling and storage on change do to readings on their way."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats, kernel
from gradeline_models.line import Line
from gradeline_models.simulation.scenario import Instruments
from gradeline_models.simulation.solver import scan_s


class _Reports(NamedTuple):
    """The last of each instrument."""

    value: Floats
    time: Floats


class Telemetry:
    """Passes on consecutive runs of readings. Between reports, a frame repeats the last."""

    def __init__(self, line: Line, field: Instruments) -> None:
        def by_kind(kpa: float, percent: float) -> Floats:
            sizes = {"pressure": kpa * 1e3, "flow": percent / 100 * line.nominal_flow_m3s}
            return np.array([sizes.get(item.quantity, 0.0) for item in line.instruments], dtype=float)

        self._field, self._scan_s = field, scan_s(line)
        self._cut_off = by_kind(0.0, field.cut_off_percent)
        self._resolution = by_kind(field.resolution_kpa, field.resolution_percent)
        self._deadband = by_kind(field.deadband_kpa, field.deadband_percent)
        sites, site = np.unique([item.km for item in line.instruments], return_inverse=True)
        self._turn = site / max(len(sites), 1)
        self._reports = _Reports(np.zeros(len(line.tags)), np.full(len(line.tags), -np.inf))

    def pass_on(self, times: Floats, readings: Floats) -> Floats:
        readings = np.where(np.abs(readings) < self._cut_off, 0.0, readings)
        coarse = self._resolution > 0
        readings[:, coarse] = np.round(readings[:, coarse] / self._resolution[coarse]) * self._resolution[coarse]
        if self._field.poll_s or self._deadband.any():
            _hold(times, readings, self._is_polled(times), self._deadband, self._field.heartbeat_s, self._reports)
        return readings

    def _is_polled(self, times: Floats) -> Flags:
        """Whether each instrument's site has had its turn since the scan before. The first frame is complete."""
        poll_s = self._field.poll_s or self._scan_s / 2
        rounds = (times[:, None] + self._scan_s / 1000) / poll_s - self._turn  # the margin is against rounding
        return np.asarray((np.floor(rounds) > np.floor(rounds - self._scan_s / poll_s)) | (times[:, None] == 0))


@kernel
def _hold(
    times: Floats, readings: Floats, is_polled: Flags, deadband: Floats, heartbeat_s: float, last: _Reports
) -> None:
    for row in range(len(times)):
        for column in range(len(deadband)):
            has_moved = abs(readings[row, column] - last.value[column]) >= deadband[column]
            if is_polled[row, column] and (has_moved or times[row] - last.time[column] >= heartbeat_s):
                last.value[column], last.time[column] = readings[row, column], times[row]
            readings[row, column] = last.value[column]
