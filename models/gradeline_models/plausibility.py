"""Whether one set of readings can be in the units that the line file states. It looks for gross errors only."""

from itertools import pairwise

import numpy as np

from gradeline_models.line import Instrument, Line
from gradeline_models.steady import SteadyLine
from gradeline_models.units import ATMOSPHERE_PA, UNITS

_STRONGEST_STEEL_PA = 555e6  # the yield strength of grade X80
_FACTOR = 3.0  # more than batches, wax or drag reducer explain, and less than psi against kPa
_SLACK_PA = 100e3


def doubts(line: Line, readings: dict[str, float]) -> dict[str, str]:
    """What is wrong, by tag. `readings` are in each instrument's own unit."""
    found, believed = {}, []
    for item in sorted((item for item in line.instruments if item.tag in readings), key=lambda item: item.km):
        low, high = _bounds(line, item)
        if low <= item.to_si(readings[item.tag]) <= high:
            believed.append((item, item.to_si(readings[item.tag])))
            continue
        units = UNITS[item.quantity].items()
        fits = [name for name, unit in units if low <= readings[item.tag] * unit.scale + unit.shift <= high]
        found[item.tag] = f"outside {item.from_si(low):.6g} to {item.from_si(high):.6g} {item.unit}"
        found[item.tag] += f"; it would fit {', '.join(fits)}" if fits else ""
    meters = [(item, flow) for item, flow in believed if item.kind == "flow"]
    side_flow = sum(abs(flow) for item, flow in believed if item.kind in ("offtake", "injection"))
    for (one, first), (other, second) in pairwise(meters):
        if abs(first - second) > side_flow + max(abs(first) / 2, abs(second) / 2, 0.1 * line.nominal_flow_m3s):
            for item, neighbour in ((one, other), (other, one)):
                found[item.tag] = f"far from the flow at {neighbour.tag}"
    if meters and not any(item.tag in found for item, _ in meters):
        found |= _against_friction(line, [pair for pair in believed if pair[0].kind == "pressure"], meters)
    return found


def _bounds(line: Line, item: Instrument) -> tuple[float, float]:
    densities = [fluid.density_kg_m3 for fluid in line.fluids]
    (pipe,) = line.pipes_at(np.array([line.x_at(item.km)]))
    return {
        "pressure": (-ATMOSPHERE_PA, 2 * _STRONGEST_STEEL_PA * pipe.wall_mm / pipe.outer_diameter_mm),
        "flow": (-_FACTOR * line.nominal_flow_m3s, _FACTOR * line.nominal_flow_m3s),
        "temperature": (-50.0, 120.0),
        "density": (0.7 * min(densities), 1.3 * max(densities)),
    }[item.quantity]


def _against_friction(
    line: Line, gauges: list[tuple[Instrument, float]], meters: list[tuple[Instrument, float]]
) -> dict[str, str]:
    """Finds the spans whose fall in pressure is far from what the flow implies."""
    steady, flows = SteadyLine(line), [flow for _, flow in meters]
    at = [line.x_at(item.km) for item, _ in gauges]
    still = np.diff(np.interp(at, steady.x, steady.pressure(0.0, 0.0)))
    least, most = (
        -steady.weight * np.diff(np.interp(at, steady.x, steady.head_loss(q))) for q in (min(flows), max(flows))
    )
    friction = np.diff([pressure for _, pressure in gauges]) - still
    extremes = np.array([least * _FACTOR, least / _FACTOR, most * _FACTOR, most / _FACTOR])
    slack = _SLACK_PA + 0.2 * np.abs(still)  # another batch weighs differently
    is_off = (friction < extremes.min(axis=0) - slack) | (friction > extremes.max(axis=0) + slack)
    tags, spans = [item.tag for item, _ in gauges], np.flatnonzero(is_off).tolist()
    between = {span for span in spans if span - 1 in spans}  # a gauge that explains the spans on both its sides
    found = {tags[gauge]: "its difference from both neighbours does not fit the flow" for gauge in between}
    for span in spans:
        if not between & {span, span + 1}:
            for one, other in ((span, span + 1), (span + 1, span)):
                found[tags[one]] = f"its difference from {tags[other]} does not fit the flow"
    return found
