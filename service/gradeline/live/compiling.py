"""Compiles the detector before any line is watched, so that no line waits for it in the middle of a leak."""

import logging
import time

import numpy as np
from numba.core import event

from gradeline_models.arrays import Floats
from gradeline_models.detection.monitor import Monitor
from gradeline_models.frames import Aligner
from gradeline_models.line import Line

log = logging.getLogger(__name__)
_SCAN_S = 10.0
_GAUGES_KM = (0, 10, 20, 30)
_LINE = {
    "name": "compiling",
    "nominal_flow_m3h": 1000,
    "scan_s": _SCAN_S,
    "fluid": [{"density_kg_m3": 850, "viscosity_cst": 10}],
    "pipe": [{"to_km": 30, "outer_diameter_mm": 520, "wall_mm": 10}],
    "profile": {"km": [0, 30], "elevation_m": [0, 0]},
    "thermal": {"ground_c": 20},
    "valve": [{"name": "BV", "km": 20}],
    "instrument": [
        *({"tag": f"PT-{km}", "kind": "pressure", "km": km, "unit": "kPa"} for km in _GAUGES_KM),
        {"tag": "FT-IN", "kind": "flow", "km": 0, "unit": "m3/h"},
        {"tag": "FT-OUT", "kind": "flow", "km": 30, "unit": "m3/h"},
        {"tag": "ZT", "kind": "valve", "km": 20, "unit": "%"},
        {"tag": "TT", "kind": "temperature", "km": 0, "unit": "degC"},
    ],
}
# Seconds and readings: steady flow, a leak, a stop, and a fall in pressure. Each state runs kernels of its own.
_STATES = (
    (1800, (1550, 1200, 850, 500, 1000, 1000, 100, 20)),
    (900, (1550, 1170, 835, 500, 1045, 975, 100, 20)),
    (1500, (900, 900, 900, 900, 0, 0, 0, 20)),
    (300, (200, 200, 200, 900, 0, 0, 0, 20)),
)
_SCATTER = (1, 1, 1, 1, 1, 1, 0, 0.1)  # a reading that never moves would be left out as frozen


class _Notice(event.Listener):  # type: ignore[misc]
    """Says that compiling has begun. Kernels that are read from the cache on disk cause no event."""

    def __init__(self) -> None:
        self.since: float | None = None

    def on_start(self, _event: event.Event) -> None:
        if self.since is None:
            self.since = time.monotonic()
            log.warning("compiling the detector, once for this installation; watching begins in a minute or so")

    def on_end(self, _event: event.Event) -> None:
        pass


def compile_detector() -> None:
    """Runs a made-up line through the aligner and a monitor, which compiles their kernels or loads them from disk."""
    line, notice = Line.model_validate(_LINE), _Notice()
    with event.install_listener("numba:compile", notice):
        monitor = Monitor(line)
        for samples in _samples(line):
            aligner = Aligner(line)
            for moment, column, value in samples.tolist():
                aligner.add(int(column), moment, value)
            monitor.feed(*aligner.release(samples[-1, 0]))
            monitor.status()
            monitor.gradient_line()
    if notice.since is not None:
        log.warning("the detector was compiled in %.0f s", time.monotonic() - notice.since)


def _samples(line: Line) -> list[Floats]:
    """Gives rows of time, column and value for each state."""
    random, start, parts = np.random.default_rng(0), _SCAN_S, []
    for seconds, readings in _STATES:
        rows = [
            (moment, column, item.to_si(random.normal(readings[column], _SCATTER[column])))
            for moment in np.arange(start, start + seconds, _SCAN_S)
            for column, item in enumerate(line.instruments)
        ]
        parts.append(np.array(rows))
        start += seconds
    return parts
