"""Takes out readings that cannot be true at any scan rate: impossible values, and a site that reports all zeros."""

import numpy as np

from gradeline_models.arrays import Flags, Floats, Ints, direct, kernel
from gradeline_models.detection.screening.codes import GOOD, MISSING, OUT_OF_RANGE, OUT_OF_SERVICE, ZEROED
from gradeline_models.line import Instrument, Line, greatest_pressure_pa, same_place
from gradeline_models.units import ATMOSPHERE_PA

_GAUGE_OFFSET_PA = 50e3  # a gauge in a vacuum may read this far below one
_GREATEST_FLOW = 5.0  # times the nominal: a pump that runs out into a rupture gives less
_DENSITY_SHARES = (0.7, 1.3)  # of the lightest and of the heaviest fluid
_OTHER_RANGES = {
    "temperature": (-60.0, 200.0),
    "opening": (-0.1, 1.1),
    "count": (0.0, 50.0),
    "state": (0.0, 1.0),
    "dose": (0.0, 1000.0),
}


class Limits:
    """Finds readings that are impossible, out of service, or from a site that reads all zeros."""

    def __init__(self, line: Line) -> None:
        items = line.instruments
        self._ranges = np.array([_possible_range(line, item) for item in items], dtype=np.float64).reshape(-1, 2)
        self._judge_each = direct(_judge_each)
        self._zero = np.array([item.to_si(0.0) for item in items])
        self.out_of_service = np.zeros(len(items), dtype=bool)
        # A pressure and a flow can truly be zero together. A temperature or density beside them tells a dead site.
        self._sites = []
        for km in {item.km for item in items if item.kind in ("temperature", "density")}:
            site = np.flatnonzero([same_place(item.km, km) for item in items])
            measuring = site[[not items[column].is_signal for column in site]]
            if len(measuring) > 1:
                never_zero = site[[items[column].kind in ("temperature", "density") for column in site]]
                self._sites.append((site, measuring, never_zero))

    def judge(self, values: Floats) -> Ints:
        """A code for each reading of these frames. The bad ones are made NaN in place."""
        codes = np.full(values.shape, GOOD)
        if self._sites and (is_zero := values == self._zero).any():
            for site, measuring, never_zero in self._sites:
                is_dead = (is_zero | np.isnan(values))[:, measuring].all(axis=1) & is_zero[:, never_zero].any(axis=1)
                codes[np.ix_(is_dead & (is_zero[:, measuring].sum(axis=1) > 1), site)] = ZEROED
        self._judge_each(values, codes, self._ranges, self.out_of_service)
        return codes


@kernel
def _judge_each(values: Floats, codes: Ints, ranges: Floats, out_of_service: Flags) -> None:
    for row in range(len(values)):
        for column in range(len(ranges)):
            value, code = values[row, column], codes[row, column]
            if out_of_service[column]:
                code = OUT_OF_SERVICE
            elif code == GOOD and not ranges[column, 0] <= value <= ranges[column, 1]:
                code = MISSING if np.isnan(value) else OUT_OF_RANGE
            codes[row, column], values[row, column] = code, value if code == GOOD else np.nan


def _possible_range(line: Line, item: Instrument) -> tuple[float, float]:
    if item.quantity == "pressure":
        return -ATMOSPHERE_PA - _GAUGE_OFFSET_PA, max(map(greatest_pressure_pa, line.pipes))
    if item.quantity == "flow":
        return -_GREATEST_FLOW * line.nominal_flow_m3s, _GREATEST_FLOW * line.nominal_flow_m3s
    if item.quantity == "density":
        densities = [fluid.density_kg_m3 for fluid in line.fluids]
        return _DENSITY_SHARES[0] * min(densities), _DENSITY_SHARES[1] * max(densities)
    return _OTHER_RANGES[item.quantity]
