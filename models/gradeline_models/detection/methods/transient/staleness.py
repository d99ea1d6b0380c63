"""Readings that rest between changes: polled slowly, reported on change, or coarsely rounded.

Such a reading looks free of noise, yet keeps one error for as long as it rests, and may sleep through a transient.
"""

import numpy as np

from gradeline_models.arrays import Flags, Floats, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.model import Tick
from gradeline_models.units import HOUR_S

_LONGEST_REST_S = 1800.0
_RESTED_S, _USUAL_REST_S, _STEP, _BEFORE, _MISSED, _WATCHED_S = range(6)


class Staleness:
    STATE = ("columns",)

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        quantities = np.array([item.quantity for item in layout.line.instruments], dtype=str)
        self._is_meter = quantities == "flow"
        # The coarsest rounding that is believed; a larger move after a rest is an event.
        self._coarsest = np.where(self._is_meter, 0.01 * layout.nominal, (quantities == "pressure") * 30e3)
        self._has_gauge = layout.gauge_column >= 0
        self.columns = np.zeros((6, len(quantities)))
        self.columns[_STEP], self.columns[_BEFORE] = self._coarsest / 3, np.nan
        self._coarse: Flags = np.zeros(len(quantities), dtype=bool)

    def follow(self, tick: Tick, rise: Floats, moved: Floats, gauge_noise: Floats) -> bool:
        """Whether any reading is of this kind now."""
        _follow(
            self.columns, self._coarse, tick.values, tick.changes, self._is_meter, self._coarsest, rise, moved,
            gauge_noise, self._layout.node_impedance, tick.seconds,
        )  # fmt: skip
        return bool(self._coarse.any())

    def gauge_variance(self, tick: Tick) -> Floats:
        """Of the white noise that would average out as slowly as each gauge's error does."""
        return np.asarray(self._lasting()[self._layout.gauge_column] * self._has_gauge / tick.scan_s)

    def residual_variance(self, tick: Tick) -> Floats:
        layout, lasting = self._layout, self._lasting()
        asleep = self._coarse * self.columns[_MISSED] ** 2 * self._rest_s()
        gauges = lasting[layout.gauge_column] * self._has_gauge / layout.node_impedance**2
        return np.asarray((gauges + layout.meter_lever**2 @ (lasting + asleep)[layout.meter_column]) / tick.seconds)

    def _lasting(self) -> Floats:
        return np.asarray(self._coarse * self.columns[_STEP] ** 2 / 2 * self._rest_s())

    def _rest_s(self) -> Floats:
        return np.asarray(np.minimum(self.columns[[_RESTED_S, _USUAL_REST_S]].max(axis=0), _LONGEST_REST_S))


@kernel
def _follow(
    columns: Floats, coarse: Flags, values: Floats, changes: Floats, is_meter: Flags, coarsest: Floats, rise: Floats,
    moved: Floats, gauge_noise: Floats, impedance: Floats, seconds: float,
) -> None:  # fmt: skip
    activity = 0.0  # the most that the flow may have changed in this tick
    for node in range(len(rise)):
        is_clear = rise[node] ** 2 > 50 * gauge_noise[node]
        activity = max(activity, moved[node], 2 * abs(rise[node]) / impedance[node] if is_clear else 0.0)
    for column in range(len(values)):
        value, rested_s, step = values[column], columns[_RESTED_S, column], columns[_STEP, column]
        if not coarsest[column] or np.isnan(value) or (is_meter[column] and abs(value) < coarsest[column]):
            coarse[column], columns[_RESTED_S, column], columns[_MISSED, column] = False, 0, 0
            continue
        if changes[column]:
            move = abs(value - columns[_BEFORE, column])
            if rested_s > 0 and not np.isnan(move):
                columns[_STEP, column] = min(step * (1.2 if move > step else 0.8), coarsest[column])
            columns[_RESTED_S, column], columns[_MISSED, column] = 0, 0
        else:
            fading = np.exp(-seconds / (3 * min(max(columns[_USUAL_REST_S, column], seconds), 600.0)))
            columns[_RESTED_S, column] += seconds
            columns[_MISSED, column] = columns[_MISSED, column] * fading + activity
        columns[_BEFORE, column] = value
        columns[_WATCHED_S, column] = min(columns[_WATCHED_S, column] + seconds, HOUR_S + 20 * seconds)
        # On average, a rest is half over. One far longer than usual is a fault, and teaches little.
        usual_s = columns[_USUAL_REST_S, column]
        rest_s = min(2 * columns[_RESTED_S, column], 10 * usual_s + 4 * seconds)
        columns[_USUAL_REST_S, column] += (rest_s - usual_s) * seconds / columns[_WATCHED_S, column]
        coarse[column] = (
            usual_s > 2 * seconds or max(rested_s, columns[_RESTED_S, column]) > 2.5 * seconds + 4 * usual_s
        )
