"""The liquid in the simulated line, as parcels that ride with the flow."""

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.fluid import viscosity_at
from gradeline_models.line import Line
from gradeline_models.simulation.scenario import Scenario
from gradeline_models.units import HOUR_S

_VISCOSITY_MEMORY_S = 12 * HOUR_S


class Linefill:
    """Each parcel has a place, its share of each of the line's fluids, and the logarithm of a factor on viscosity."""

    def __init__(self, line: Line, scenario: Scenario, x: Floats, temperature: Floats) -> None:
        self._line, self._scenario, self._x = line, scenario, x
        self._random = np.random.default_rng([scenario.seed, 3])
        self._densities = np.array([fluid.density_kg_m3 for fluid in line.fluids])
        self._log_viscosities = np.log([viscosity_at(fluid, temperature) for fluid in line.fluids])
        self._wander = 0.0
        self._places, self._parcels = np.zeros(1), self._entering(0.0)[:, None]
        self._blend()

    def carry(self, speed: Floats, time: float, seconds: float) -> None:
        """`speed` is at each x, in m/s."""
        forgetting, length = seconds / _VISCOSITY_MEMORY_S, self._line.length_m
        self._wander += self._scenario.viscosity_wander * np.sqrt(seconds / HOUR_S) * self._random.normal()
        self._wander *= 1 - forgetting
        self._places = self._places + np.interp(self._places, self._x, speed) * seconds
        inside = np.abs(self._places - length / 2) < 0.51 * length
        if inside.any():
            self._places, self._parcels = self._places[inside], self._parcels[:, inside]
        if self._places[0] > length / 1000:
            self._places = np.append(0.0, self._places)
            self._parcels = np.column_stack([self._entering(time), self._parcels])
        if self._places[-1] < 0.999 * length and speed[-1] < 0:
            self._places = np.append(self._places, length)
            self._parcels = np.column_stack([self._parcels, self._entering(time)])
        self._blend()

    def _entering(self, time: float) -> Floats:
        begun = [batch for batch in self._scenario.batch if batch.at_s <= time]
        names = [fluid.name for fluid in self._line.fluids]
        fluid = names.index(max(begun, key=lambda batch: batch.at_s).fluid) if begun else 0
        return np.append(np.arange(len(names)) == fluid, self._wander)

    def _blend(self) -> None:
        rows = np.array([np.interp(self._x, self._places, row) for row in self._parcels])
        self.density: Floats = self._densities @ rows[:-1]  # at 20 °C
        self.viscosity: Floats = np.exp((self._log_viscosities * rows[:-1]).sum(axis=0) + rows[-1])
