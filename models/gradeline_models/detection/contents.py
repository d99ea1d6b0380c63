"""What is in the pipe: batches carried along from the inlet, and their temperature."""

from itertools import pairwise

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.results import Batch
from gradeline_models.fluid import REFERENCE_C, density_at, expansion_per_k, heat_capacity, viscosity_at
from gradeline_models.units import HOUR_S

_MARKERS_A_FILL = 800
_THERMOMETER_MEMORY_S = 600.0
_UNHEATED_COOLING_K_S = 0.05 / HOUR_S


class Contents:
    """Markers of known density ride with the flow; the temperature decays from one thermometer to the other."""

    STATE = ("marker_volume", "marker_density", "thermometers", "readings", "warmth")

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        line = layout.line
        self._fluids = sorted(line.fluids, key=lambda fluid: fluid.density_kg_m3)
        self._densities = np.array([fluid.density_kg_m3 for fluid in self._fluids])
        self._densitometer = [c for c in layout.columns("density") if layout.column_x[c] <= 0.01 * layout.length][:1]
        self._thermometer_columns = layout.columns("temperature")
        self.is_mixed = len(self._fluids) > 1 or bool(self._densitometer)
        self.marker_volume = np.zeros(0)
        self.marker_density = np.zeros(0)
        self.thermometers = np.full(len(self._thermometer_columns), np.nan)
        self.readings = 0
        self.warmth = np.full(len(layout.cell_x), REFERENCE_C)
        self.refresh()

    def advance(self, values: Floats, cell_flow: Floats, seconds: float) -> None:
        layout, flowing = self._layout, abs(cell_flow[0]) > 0.1 * self._layout.nominal
        if self._densitometer:
            self._carry(float(values[self._densitometer[0]]), cell_flow, seconds)
        if self._thermometer_columns and (flowing or not self.readings):  # at rest a thermometer reads its own pocket
            self.readings += 1
            fresh = values[self._thermometer_columns]
            weight = max(1 / self.readings, min(seconds / _THERMOMETER_MEMORY_S, 1))
            self.thermometers = np.where(np.isnan(self.thermometers), fresh, self.thermometers)
            self.thermometers += weight * np.nan_to_num(fresh - self.thermometers)
        if self._densitometer or self._thermometer_columns or layout.line.thermal:
            self.warmth = self._temperature(layout.cell_x)
            self.refresh()

    def refresh(self) -> None:
        """Derive each cell's properties from the state."""
        layout, thermal = self._layout, self._layout.line.thermal
        self.standard_density = self._cell_density()
        self.density = density_at(self.standard_density, self.warmth)
        self.swell = self.standard_density / self.density
        logs = np.log([viscosity_at(fluid, self.warmth) for fluid in self._fluids])
        shares = [np.interp(self.standard_density, self._densities, unit) for unit in np.eye(len(logs))]
        self.viscosity = np.exp((logs * shares).sum(axis=0))
        at_meters = self._temperature(layout.edge_x[layout.meter_edge])
        self.meter_shrink = density_at(self._densities[-1], at_meters) / self._densities[-1]
        cooling = np.full(len(self.warmth), _UNHEATED_COOLING_K_S)
        self.cooling_rate = 0.0  # share of the excess over the ground's temperature that is lost in a second
        if thermal:
            # At rest it cools about as fast as it did on its way along the line.
            excess = np.abs(self.warmth - thermal.ground_c) + 1e-3
            passage_s = layout.edge_volume[-1] / layout.nominal
            self.cooling_rate = float(np.log(excess[0] / excess[-1]) / passage_s)
            cooling += self.cooling_rate * excess
        # How fast the contents would shrink at rest, m³/s at each node.
        self.shrinkage = layout.to_nodes(layout.by_span(layout.cell_volume * expansion_per_k(self.density) * cooling))

    def batches(self) -> tuple[Batch, ...]:
        nearest = np.abs(self.standard_density[:, None] - self._densities).argmin(axis=1)
        cuts = [0, *(np.flatnonzero(np.diff(nearest)) + 1), len(nearest)]
        x = self._layout.edge_x
        return tuple(
            Batch(self._fluids[nearest[a]].name, float(self.standard_density[a:b].mean()), float(x[a]), float(x[b]))
            for a, b in pairwise(cuts)
        )

    def _carry(self, density: float, cell_flow: Floats, seconds: float) -> None:
        volume = self._layout.edge_volume
        self.marker_volume = self.marker_volume + np.interp(self.marker_volume, volume[:-1], cell_flow) * seconds
        inside = np.flatnonzero((self.marker_volume >= 0) & (self.marker_volume < 1.05 * volume[-1]))
        if len(inside):
            self.marker_volume, self.marker_density = self.marker_volume[inside], self.marker_density[inside]
        has_room = not len(self.marker_volume) or self.marker_volume[0] > volume[-1] / _MARKERS_A_FILL
        if has_room and 0.7 * self._densities[0] < density < 1.3 * self._densities[-1]:
            self.marker_volume = np.append(0.0, self.marker_volume)
            self.marker_density = np.append(density, self.marker_density)

    def _cell_density(self) -> Floats:
        layout = self._layout
        if not len(self.marker_volume):
            return np.full(len(layout.cell_x), layout.line.fluids[0].density_kg_m3)
        at = np.sort(np.concatenate([self.marker_volume, layout.edge_volume]))
        density = np.interp(at, self.marker_volume, self.marker_density)
        mass = np.append(0.0, np.cumsum((density[1:] + density[:-1]) / 2 * np.diff(at)))
        return np.asarray(np.diff(np.interp(layout.edge_volume, at, mass)) / layout.cell_volume)

    def _temperature(self, x: Floats) -> Floats:
        layout, thermal = self._layout, self._layout.line.thermal
        known = np.isfinite(self.thermometers)
        places, readings = layout.column_x[self._thermometer_columns][known], self.thermometers[known]
        if thermal is None:
            return np.interp(x, places, readings) if known.any() else np.full(len(x), REFERENCE_C)
        if not known.any():
            places, readings = np.zeros(1), np.array([thermal.ground_c if thermal.inlet_c is None else thermal.inlet_c])
        excess, density = readings - thermal.ground_c, self._densities[-1]
        carried = density * layout.nominal * heat_capacity(density, readings[0])
        decay = thermal.heat_transfer_w_m2k * np.pi * layout.cell_bore.mean() / carried
        if places[-1] - places[0] > 0.2 * layout.length and excess[0] > excess[-1] > 0.5:
            decay = np.log(excess[0] / excess[-1]) / (places[-1] - places[0])  # heat transfer as measured
        return np.asarray(thermal.ground_c + excess[0] * np.exp(-decay * (x - places[0])))
