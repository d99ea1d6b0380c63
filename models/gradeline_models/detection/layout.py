"""The line cut into nodes (the ends and the gauges), spans between them, and cells of equal wave travel time."""

import numpy as np

from gradeline_models.arrays import Floats, Ints
from gradeline_models.fluid import bulk_modulus_in
from gradeline_models.line import Line

_CELL_COUNTS = range(100, 161)
_SHORTEST_STEP_S = 0.1
_PROFILE_POINTS = 4001
_MOST_NODES = 24


class Layout:
    """Fixed geometry. A cell is a pipe of one bore; a column is an instrument's place in a frame."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self.length = line.length_m
        self.nominal = line.nominal_flow_m3s
        fluid = line.fluids[0]
        self.column_x = np.array([line.x_at(instrument.km) for instrument in line.instruments])
        self.node_x, self.gauge_column = self._nodes()
        self.nodes = len(self.node_x)
        self.spans = self.nodes - 1

        fine_x = np.linspace(0, self.length, _PROFILE_POINTS)
        pipes = line.pipes_at((fine_x[1:] + fine_x[:-1]) / 2)
        moduli = {pipe: bulk_modulus_in(fluid, pipe) for pipe in line.pipes}
        bore = np.array([pipe.bore_m for pipe in pipes])
        modulus = np.array([moduli[pipe] for pipe in pipes])
        area = np.pi * bore**2 / 4

        def running(per_metre: Floats) -> Floats:
            return np.concatenate([[0.0], np.cumsum(per_metre * np.diff(fine_x))])

        travel = running(np.sqrt(fluid.density_kg_m3 / modulus))
        self.node_travel = np.interp(self.node_x, fine_x, travel)
        self.span_travel = np.diff(self.node_travel)
        self.step_s, counts = _best_step(self.span_travel)
        self.node_edge: Ints = np.concatenate([[0], np.cumsum(counts)])
        self.cell_span: Ints = np.repeat(np.arange(self.spans), counts)
        edges = np.arange(self.node_edge[-1] + 1)
        self.edge_travel = np.interp(edges, self.node_edge, self.node_travel)
        self.edge_x = np.interp(self.edge_travel, travel, fine_x)
        self.edge_z = line.elevation_at(self.edge_x)
        self.cell_length = np.diff(self.edge_x)
        self.cell_x = self.edge_x[:-1] + self.cell_length / 2

        def over_cells(per_metre: Floats) -> Floats:
            return np.diff(np.interp(self.edge_x, fine_x, running(per_metre)))

        self.cell_volume = over_cells(area)
        self.edge_volume = np.concatenate([[0.0], np.cumsum(self.cell_volume)])
        self.cell_capacity = over_cells(area / modulus)  # m³ of line pack per Pa
        self.cell_bore = (over_cells(bore**-5.0) / self.cell_length) ** -0.2
        self.cell_roughness = over_cells(np.array([pipe.roughness_mm / 1000 for pipe in pipes])) / self.cell_length
        # Rounding to whole cells may bend a span's inertia a little, but never its line pack.
        self.cell_impedance = self.step_s / self.cell_capacity
        self.span_capacity = self.by_span(self.cell_capacity)
        self.span_inertia = self.by_span(self.cell_impedance * self.step_s)
        self.node_capacity = self.to_nodes(self.span_capacity)
        self.node_impedance = self.cell_impedance[np.minimum(self.node_edge, len(self.cell_x) - 1)]
        friction = np.concatenate([[0.0], np.cumsum(self.cell_length * self.cell_bore**-4.75)])
        self._edge_node = np.interp(friction, friction[self.node_edge], np.arange(self.nodes))
        self.end_meters = self._end_meters()
        self.has_meter = max(self.end_meters) >= 0
        self.branches = [
            column for column, item in enumerate(line.instruments) if item.kind in ("offtake", "injection")
        ]
        self.meter_column: Ints = np.array([c for c in self.end_meters if c >= 0] + self.branches, dtype=np.int64)
        self.meter_edge: Ints = np.array([self._edge_of(column) for column in self.meter_column], dtype=np.int64)
        self.meter_sign = np.array([self._sign_of(column) for column in self.meter_column])
        self.meter_at_end = np.isin(self.meter_column, self.end_meters)
        self.meter_lever = self.lever(self.edge_x[self.meter_edge]).T

    def by_span(self, per_cell: Floats) -> Floats:
        return np.add.reduceat(per_cell, self.node_edge[:-1])

    def to_nodes(self, per_span: Floats) -> Floats:
        """Half of each span's amount to either end."""
        shared = np.zeros(self.nodes)
        shared[:-1] = per_span
        shared[1:] += per_span
        return shared / 2

    def lever(self, x: Floats) -> Floats:
        """How a withdrawal at each x divides between the nodes: (len(x), nodes), by shares of friction."""
        at = np.interp(x, self.edge_x, self._edge_node)
        return np.asarray(np.maximum(1 - np.abs(at[:, None] - np.arange(self.nodes)), 0))

    def span_at(self, x: float) -> int:
        return int(np.clip(np.searchsorted(self.node_x, x) - 1, 0, self.spans - 1))

    def columns(self, kind: str) -> list[int]:
        """In order along the line."""
        found = [column for column, item in enumerate(self.line.instruments) if item.kind == kind]
        return sorted(found, key=lambda column: self.column_x[column])

    def _nodes(self) -> tuple[Floats, Ints]:
        """Gauges too close to be told apart share a node, and the first of them serves it.

        The filter's work grows with the cube of the nodes, so beyond a limit the most crowded gauges are passed over.
        """
        closest = max(self.length / 250, min(100.0, self.length / 4))
        gauges = {0.0: -1, self.length: -1}
        for column in self.columns("pressure"):
            x = float(self.column_x[column])
            nearest = min(gauges, key=lambda node: abs(node - x))
            if abs(nearest - x) >= closest:
                gauges[x] = column
            elif gauges[nearest] < 0:
                gauges[nearest] = column
        places = sorted(gauges)
        while len(places) > _MOST_NODES:
            del places[1 + int(np.subtract(places[2:], places[:-2]).argmin())]
        return np.array(places), np.array([gauges[x] for x in places], dtype=np.int64)

    def _end_meters(self) -> tuple[int, int]:
        """The outermost meter within the first and the last span, or -1."""
        meters = self.columns("flow")
        inlet = [c for c in meters if self.column_x[c] <= min(self.node_x[1], self.length / 2)]
        outlet = [c for c in meters if self.column_x[c] >= max(self.node_x[-2], self.length / 2) and c not in inlet]
        return inlet[0] if inlet else -1, outlet[-1] if outlet else -1

    def _edge_of(self, column: int) -> int:
        if column in self.end_meters:
            return 0 if column == self.end_meters[0] else int(self.node_edge[-1])
        return int(np.abs(self.edge_x - self.column_x[column]).argmin())

    def _sign_of(self, column: int) -> float:
        """Plus for what enters the line."""
        return 1.0 if column == self.end_meters[0] or self.line.instruments[column].kind == "injection" else -1.0


def _best_step(span_travel: Floats) -> tuple[float, Ints]:
    """The time step that most nearly divides every span."""
    steps = np.maximum(span_travel.sum() / np.array(_CELL_COUNTS), _SHORTEST_STEP_S)[:, None]
    counts = np.maximum(np.round(span_travel / steps), 1)
    best = np.square(counts * steps - span_travel).sum(axis=1).argmin()
    return float(steps[best, 0]), counts[best].astype(np.int64)
