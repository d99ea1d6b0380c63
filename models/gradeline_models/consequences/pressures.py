"""Pressure along the line, modelled or live, and the spread of a step in it."""

from dataclasses import dataclass

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.results import GradientLine
from gradeline_models.errors import InputError
from gradeline_models.fluid import bulk_modulus_in
from gradeline_models.line import Line
from gradeline_models.steady import SteadyLine, pump_head
from gradeline_models.units import GRAVITY, HOUR_S

USUAL_OUTLET_PA = 300e3


@dataclass(frozen=True)
class Pressures:
    """Gauge pressure on a grid that holds every point of the profile and both sides of every pipe joint."""

    steady: SteadyLine
    x: Floats
    elevation: Floats
    pressure: Floats
    flow: float

    @property
    def line(self) -> Line:
        return self.steady.line

    def at(self, x: Floats) -> Floats:
        return np.asarray(np.interp(x, self.x, self.pressure))

    def resistance_to(self, x: Floats) -> Floats:
        """Friction from the inlet over the flow squared, Pa/(m³/s)², as it is at the nominal flow."""
        nominal = self.line.nominal_flow_m3s
        return np.asarray(np.interp(x, self.steady.x, self.steady.head_loss(nominal)) * self.steady.weight / nominal**2)

    def with_flow(self, flow: float, outlet_pa: float) -> "Pressures":
        """Crests that the outlet pressure cannot keep full run slack, and set the pressure before them."""
        steady = self.steady
        gain = np.interp(self.x, steady.x, steady.pressure(flow, 0.0) + steady.weight * steady.elevation)
        gain -= steady.weight * self.elevation
        backing = np.maximum.accumulate(np.maximum(-gain, outlet_pa)[::-1])[::-1]
        return Pressures(steady, self.x, self.elevation, gain + backing, flow)


def _at_rest(line: Line) -> Pressures:
    steady = SteadyLine(line)
    past_joints = [line.x_at(pipe.to_km) + 0.01 for pipe in line.pipes]
    x = np.unique(np.concatenate([steady.x, line.x_at(np.array(line.profile.km)), past_joints]).clip(0, line.length_m))
    return Pressures(steady, x, line.elevation_at(x), np.zeros(len(x)), 0.0)


def modelled_pressures(
    line: Line, flow: float | None = None, inlet_pa: float | None = None, outlet_pa: float | None = None
) -> Pressures:
    """Steady flow, nominal unless given, set by one end's pressure, else the pump curve, else USUAL_OUTLET_PA."""
    if inlet_pa is not None and outlet_pa is not None:
        raise InputError("give the inlet pressure or the outlet pressure; the flow sets the other")
    flow = line.nominal_flow_m3s if flow is None else flow
    rest = _at_rest(line)
    if outlet_pa is not None or (inlet_pa is None and line.pump is None):
        return rest.with_flow(flow, USUAL_OUTLET_PA if outlet_pa is None else outlet_pa)
    least = rest.with_flow(flow, 0.0)
    if inlet_pa is None and line.pump:
        inlet_pa = max(rest.steady.weight * pump_head(line.pump, flow), least.pressure[0])
    if inlet_pa is None or inlet_pa < least.pressure[0]:
        needed = f"{least.pressure[0] / 1e3:.0f} kPa"
        raise InputError(f"{flow * HOUR_S:.0f} m³/h needs at least {needed} at the inlet; raise it, or lower the flow")
    return rest.with_flow(flow, inlet_pa - rest.steady.pressure(flow, 0.0)[0])


def live_pressure_at(line: Line, gradient: GradientLine, x: Floats, elevation: Floats) -> Floats:
    """The gradient line with the sag of any leak put back, at the pipe's own elevation."""
    heard = [(gauge.x_m, gauge.deviation_m) for gauge in gradient.gauges if gauge.deviation_m is not None]
    sag = np.interp(x, *np.array(heard).T) if heard else 0.0
    above = np.interp(x, gradient.x_m, gradient.elevation_m) - elevation + sag
    pressure = np.interp(x, gradient.x_m, gradient.pressure_pa) + line.fluids[0].density_kg_m3 * GRAVITY * above
    return np.asarray(np.maximum(pressure, 0.0))


def live_pressures(line: Line, gradient: GradientLine) -> Pressures:
    """The flow is the one that the line file's friction gives for the fall in head."""
    rest = _at_rest(line)
    pressure = live_pressure_at(line, gradient, rest.x, rest.elevation)
    fall = (pressure[0] - pressure[-1]) / rest.steady.weight + rest.elevation[0] - rest.elevation[-1]
    flow = rest.steady.flow_for(fall, 0, line.length_m) if fall > 0 else 0.0
    return Pressures(rest.steady, rest.x, rest.elevation, pressure, flow)


def step_share(pressures: Pressures, x: Floats, after_s: float | None = None) -> Floats:
    """The share of an inlet pressure step that has reached x, with the outlet held; by default, all that ever will.

    Diffusion from rest with b² = 2c²d/(λv). It leaves out inertia, so it is no surge analysis.
    """
    line = pressures.line
    along = x / line.length_m
    if after_s is None:
        return 1 - along
    pipes = line.pipes_at((pressures.x[1:] + pressures.x[:-1]) / 2)
    stored = np.diff(pressures.x) @ [
        np.pi * pipe.bore_m**2 / 4 / bulk_modulus_in(line.fluids[0], pipe) for pipe in pipes
    ]
    flow = max(pressures.flow, 1e-9)
    # L²/b² is the line's resistance times its capacity, which also holds where the bore changes.
    age = after_s / (stored * pressures.steady.weight * pressures.steady.head_loss(flow)[-1] / flow)
    share = 1 - along
    for n in range(1, int(min(2 / np.sqrt(max(age, 1e-12)), 500)) + 2):
        share -= 2 / (n * np.pi) * np.sin(n * np.pi * along) * np.exp(-((n * np.pi) ** 2) * age)
    return np.asarray(share.clip(0, 1))
