"""The simulated line as imperfect instruments see it."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.errors import InputError
from gradeline_models.line import Line
from gradeline_models.simulation.scenario import Scenario
from gradeline_models.simulation.solver import Pipeline
from gradeline_models.units import HOUR_S, UNITS

# Scatter, greatest offset and drift: Pa, share of the reading, K, kg/m³.
_ERRORS = {
    "pressure": (600, 10e3, 500),
    "flow": (3e-3, 5e-3, 3e-4),
    "temperature": (0.05, 0.3, 0.02),
    "density": (0.1, 1, 0.05),
}
_METER_DAMPING_S = 2.0
_DRIFT_MEMORY_S = 2 * HOUR_S


def simulate(line: Line, scenario: Scenario) -> Iterator[tuple[float, Floats]]:
    """Endless frames, one a scan: seconds from the start, and SI readings in the order of `line.tags`."""
    for km in [event.km for event in scenario.leak] + [event.km for event in scenario.throttle]:
        if not 0 <= line.x_at(km) <= line.length_m:
            raise InputError(
                f"km {km} is not on the line, which runs from km {line.km_at(0.0)} to {line.pipes[-1].to_km}"
            )
    for fault in scenario.fault:
        if fault.tag not in line.tags:
            raise InputError(f"fault: the line has no instrument {fault.tag}; it has {_listed(line.tags)}")
    branches = [item.tag for item in line.instruments if item.kind in ("offtake", "injection")]
    for branch in scenario.branch:
        if branch.tag not in branches:
            raise InputError(f"branch: {branch.tag} is no offtake or injection; the line has {_listed(branches)}")
    fluids = [fluid.name for fluid in line.fluids]
    for batch in scenario.batch:
        if batch.fluid not in fluids:
            raise InputError(f"batch: the line has no fluid {batch.fluid}; it has {_listed(fluids)}")
    return _frames(line, scenario)


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names) or "none"


def _frames(line: Line, scenario: Scenario) -> Iterator[tuple[float, Floats]]:
    random = np.random.default_rng(scenario.seed)
    pipeline, scan_s = Pipeline(line, scenario, random), line.scan_s or 1.0
    x = np.array([line.x_at(item.km) for item in line.instruments])
    kinds = np.array([item.kind for item in line.instruments], dtype=str)
    is_meter = np.array([item.quantity == "flow" for item in line.instruments], dtype=bool)
    scatter, offset, drift = (
        scenario.noise * np.array([_ERRORS[item.quantity] for item in line.instruments]).reshape(-1, 3).T
    )
    drift = np.hypot(drift, is_meter * scenario.meter_wander)
    offset = offset * random.uniform(-1, 1, len(x))
    skew = min(scenario.noise, 1) * random.uniform(0, min(2 / scan_s, 1), len(x))
    damping = np.where(is_meter & (scenario.noise > 0), np.exp(-scan_s / _METER_DAMPING_S), 0)
    flow_x = np.concatenate([[0], pipeline.cell_x, pipeline.x[-1:]])
    swell = np.interp(x, pipeline.x, pipeline.swell)
    fixed = (kinds == "temperature") * np.interp(x, pipeline.x, pipeline.temperature)
    is_gauge, is_densitometer, through = kinds == "pressure", kinds == "density", (kinds == "flow") * swell

    def truth() -> Floats:
        pressure, flow = np.interp(x, pipeline.x, pipeline.gauge_pressure()), np.interp(x, flow_x, pipeline.flow)
        density = np.interp(x, pipeline.cell_x, pipeline.linefill.density)
        return np.asarray(
            fixed + is_gauge * pressure + through * flow + pipeline.branch_flow * swell + is_densitometer * density
        )

    previous = damped = shown = truth()
    wander, forgetting = np.zeros(len(x)), min(scan_s / _DRIFT_MEMORY_S, 1)
    for scan in count():
        now = truth()
        damped = damping * damped + (1 - damping) * (now + skew * (previous - now))
        wander += drift * np.sqrt(2 * forgetting) * random.normal(size=len(x)) - forgetting * wander
        readings = damped + (offset + wander + scatter * random.normal(size=len(x))) * np.where(is_meter, damped, 1)
        for fault in scenario.fault:
            if 0 <= (age := scan * scan_s - fault.at_s) < fault.for_s:
                column = line.tags.index(fault.tag)
                instrument = line.instruments[column]
                size = fault.size * UNITS[instrument.quantity][instrument.unit].scale
                readings[column] = {
                    "missing": np.nan,
                    "zero": 0.0,
                    "frozen": shown[column],
                    "step": readings[column] + size,
                    "drift": readings[column] + size * age / HOUR_S,
                }[fault.kind]
        yield scan * scan_s, readings
        previous, shown = now, readings
        pipeline.advance(scan_s)
