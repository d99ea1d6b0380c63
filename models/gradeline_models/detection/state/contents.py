"""What is in the pipe: batches carried along from the inlet, and their temperature."""

from itertools import pairwise

import numpy as np

from gradeline_models.arrays import Floats, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.results import Batch
from gradeline_models.fluid import REFERENCE_C, density_at, expansion_per_k, viscosity_at
from gradeline_models.thermal import temperatures
from gradeline_models.units import HOUR_S

_MARKERS_A_FILL = 800
_THERMOMETER_MEMORY_S = 600.0
_WARMTH_EVERY_S = 20.0
_UNHEATED_COOLING_K_S = 0.05 / HOUR_S


class Contents:
    """Markers of known density ride with the flow; the temperature decays from one thermometer to the other."""

    STATE = ("marker_volume", "marker_density", "thermometers", "readings", "warmth", "unwarmed_s")

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        line = layout.line
        self._fluids = sorted(line.fluids, key=lambda fluid: fluid.density_kg_m3)
        self._densities = np.array([fluid.density_kg_m3 for fluid in self._fluids])
        self._densitometer = [c for c in layout.columns("density") if layout.column_x[c] <= 0.01 * layout.length][:1]
        self._thermometer_columns = layout.columns("temperature")
        if line.thermal:
            x, ground_c = np.linspace(0, layout.length, 41), line.thermal.ground_c
            self._stated_inlet_c = ground_c if line.thermal.inlet_c is None else line.thermal.inlet_c
            left = (temperatures(line, x, layout.nominal, ground_c + 20)[-1] - ground_c) / 20
            self._stated_decay = -np.log(max(left, 1e-9)) / layout.length
        self.is_mixed = len(self._fluids) > 1 or bool(self._densitometer)
        self.marker_volume = np.zeros(0)
        self.marker_density = np.zeros(0)
        self.thermometers = np.full(len(self._thermometer_columns), np.nan)
        self.readings = 0
        self.warmth = np.full(len(layout.cell_x), REFERENCE_C)
        self.unwarmed_s = np.inf
        # How much of each span's friction is owed to its batches, and how uncertain a front near a gauge makes it.
        self.lightness, self.crossing = np.zeros(layout.spans), np.zeros(layout.spans)
        self.refresh()

    def advance(self, values: Floats, cell_flow: Floats, seconds: float) -> None:
        layout, flowing = self._layout, abs(cell_flow[0]) > 0.1 * self._layout.nominal
        if self._densitometer:
            self._carry(float(values[self._densitometer[0]]), cell_flow, seconds)
        self.unwarmed_s += seconds
        if self.unwarmed_s >= _WARMTH_EVERY_S and (self._thermometer_columns or layout.line.thermal):
            if flowing or not self.readings:  # at rest a thermometer reads its own pocket
                self.readings += 1
                fresh = values[self._thermometer_columns]
                weight = max(1 / self.readings, min(self.unwarmed_s / _THERMOMETER_MEMORY_S, 1))
                self.thermometers = np.where(np.isnan(self.thermometers), fresh, self.thermometers)
                self.thermometers += weight * np.nan_to_num(fresh - self.thermometers)
            self.warmth, self.unwarmed_s = self._temperature(), 0.0
            self.refresh()
        elif self._densitometer:
            self._blend()

    def refresh(self) -> None:
        """Derive each cell's properties from the state."""
        layout, thermal, heaviest = self._layout, self._layout.line.thermal, self._densities[-1]
        self._log_viscosities = np.log([viscosity_at(fluid, self.warmth) for fluid in self._fluids])
        self._blend()
        ends = 1.5 * self.warmth[[0, -1]] - 0.5 * self.warmth[[1, -2] if len(self.warmth) > 1 else [0, 0]]
        at_edges = np.concatenate([ends[:1], self.warmth[1:], ends[1:]])
        self.meter_scale = layout.meter_sign * density_at(heaviest, at_edges[layout.meter_edge]) / heaviest
        cooling = np.full(len(self.warmth), _UNHEATED_COOLING_K_S)
        self.cooling_rate = 0.0  # share of the excess over the ground's temperature that is lost in a second
        if thermal:
            # At rest it cools about as fast as it did on its way along the line.
            excess = np.abs(self.warmth - thermal.ground_c) + 1e-3
            passage_s = layout.edge_volume[-1] / layout.nominal
            self.cooling_rate = float(np.log(excess[0] / excess[-1]) / passage_s)
            cooling += self.cooling_rate * excess
        # How fast the contents would shrink at rest, m³/s at each node.
        self.shrinkage = layout.to_nodes(layout.by_span(layout.cell_volume * expansion_per_k(heaviest) * cooling))

    def batches(self) -> tuple[Batch, ...]:
        nearest = np.abs(self.standard_density[:, None] - self._densities).argmin(axis=1)
        cuts = [0, *(np.flatnonzero(np.diff(nearest)) + 1), len(nearest)]
        x = self._layout.edge_x
        return tuple(
            Batch(self._fluids[nearest[a]].name, float(self.standard_density[a:b].mean()), float(x[a]), float(x[b]))
            for a, b in pairwise(cuts)
        )

    def _blend(self) -> None:
        layout = self._layout
        if len(self.marker_volume):
            self.standard_density = _cell_means(self.marker_volume, self.marker_density, layout.edge_volume)
        else:
            self.standard_density = np.full(len(layout.cell_x), layout.line.fluids[0].density_kg_m3)
        self.density = density_at(self.standard_density, self.warmth)
        log_viscosity = self._log_viscosities[0]
        for step, (light, heavy) in enumerate(pairwise(self._densities.tolist())):
            share = np.minimum(np.maximum((self.standard_density - light) / max(heavy - light, 1e-6), 0), 1)
            log_viscosity = log_viscosity + share * (self._log_viscosities[step + 1] - self._log_viscosities[step])
        self.viscosity = np.exp(log_viscosity)
        if self.is_mixed:
            level = np.log(self.density) + 0.2 * log_viscosity
            self.lightness = layout.by_span(level) / (layout.node_edge[1:] - layout.node_edge[:-1])
            # A front near a gauge may pass it sooner or later than is thought.
            reach = 0.02 * layout.node_x + layout.cell_length[0]
            behind, ahead = (np.interp(layout.node_x + side * reach, layout.cell_x, level) for side in (-1, 1))
            front = np.abs(ahead - behind) * reach
            self.crossing = 4 * (np.maximum(front[:-1], front[1:]) / (layout.node_x[1:] - layout.node_x[:-1])) ** 2

    def _carry(self, density: float, cell_flow: Floats, seconds: float) -> None:
        volume = self._layout.edge_volume
        self.marker_volume = self.marker_volume + np.interp(self.marker_volume, volume[:-1], cell_flow) * seconds
        inside = np.flatnonzero((self.marker_volume >= 0) & (self.marker_volume < 1.05 * volume[-1]))
        if len(inside):
            self.marker_volume, self.marker_density = self.marker_volume[inside], self.marker_density[inside]
        has_room = not len(self.marker_volume) or self.marker_volume[0] > volume[-1] / _MARKERS_A_FILL
        if has_room and 0.7 * self._densities[0] < density < 1.3 * self._densities[-1]:
            self.marker_volume = np.concatenate([[0.0], self.marker_volume])
            self.marker_density = np.concatenate([[density], self.marker_density])

    def _temperature(self) -> Floats:
        layout, thermal, x = self._layout, self._layout.line.thermal, self._layout.cell_x
        known = np.isfinite(self.thermometers)
        places, readings = layout.column_x[self._thermometer_columns][known], self.thermometers[known]
        if thermal is None:
            return np.interp(x, places, readings) if known.any() else np.full(len(x), REFERENCE_C)
        if not known.any():
            places, readings = np.zeros(1), np.array([self._stated_inlet_c])
        excess, decay = readings - thermal.ground_c, self._stated_decay
        if places[-1] - places[0] > 0.2 * layout.length and excess[0] > excess[-1] > 0.5:
            decay = np.log(excess[0] / excess[-1]) / (places[-1] - places[0])  # heat transfer as measured
        return np.asarray(thermal.ground_c + excess[0] * np.exp(-decay * (x - places[0])))


@kernel
def _cell_means(places: Floats, values: Floats, edges: Floats) -> Floats:
    """Means between the edges of the broken line through the markers, which is level beyond them."""
    means, ahead = np.zeros(len(edges) - 1), 0
    for cell in range(len(means)):
        at = edges[cell]
        while at < edges[cell + 1]:
            while ahead < len(places) and places[ahead] <= at:
                ahead += 1
            until = min(edges[cell + 1], places[ahead]) if ahead < len(places) else edges[cell + 1]
            value = values[max(ahead - 1, 0)]
            if 0 < ahead < len(places):
                share = ((at + until) / 2 - places[ahead - 1]) / (places[ahead] - places[ahead - 1])
                value += share * (values[ahead] - value)
            means[cell] += value * (until - at) / (edges[cell + 1] - edges[cell])
            at = until
    return means
