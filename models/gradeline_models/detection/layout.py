"""Cuts the line into nodes (its ends, stations and gauges), spans between them, and cells of equal wave travel time."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints
from gradeline_models.fluid import bulk_modulus_in, viscosity_at
from gradeline_models.friction import loss_per_flow
from gradeline_models.line import InstrumentKind, Line
from gradeline_models.sections import least_gauge_spacing_m
from gradeline_models.thermal import temperatures
from gradeline_models.units import ATMOSPHERE_PA, GRAVITY

_CELL_COUNTS = np.arange(100, 161)  # enough to keep a wave front sharp, and few enough to be fast
_SHORTEST_STEP_S, _LONGEST_STEP_S = 0.1, 3.0  # a tick must hold a step of the wave model
_PROFILE_POINTS, _POINTS_A_CELL = 4001, 41
MOST_MODELLED_NODES = 24  # the transient model's work grows with their cube
_SHORTEST_MEAN_SPAN_M = 5000.0  # a wave crosses it in a tick, so beyond that count, closer gauges add nothing
_SLOWER_FLOW = 0.8  # of the nominal; friction's power of the flow is fitted between the two


class Spans(NamedTuple):
    """What kernels need of each span."""

    edge: Ints  # its first cell, and last the number of cells
    inlet: Ints  # the gauge at each of its ends
    outlet: Ints
    travel_s: Floats  # of a wave
    settling_s: Floats  # until a change at one end has spread through it
    flow_power: Floats  # its friction loss goes with this power of the flow


class Gauges(NamedTuple):
    """Each node has one gauge, or one on either side of a station or valve. The instrument may be lacking."""

    column: Ints  # −1 without an instrument
    node: Ints
    impedance: Floats  # Pa for each m³/s of a wave
    settling_s: Floats


class Meters(NamedTuple):
    """Every meter, in order along the line."""

    column: Ints
    x: Floats
    edge: Ints
    branch: Floats  # 1 for an injection, −1 for an offtake, 0 for a meter in the line


class Layout:
    """Fixed geometry. A cell is a pipe of one bore; a column is an instrument's place in a frame."""

    def __init__(self, line: Line, most_nodes: int | None = None) -> None:
        """Of more gauges than `most_nodes`, or than the line's length has use for, an evenly spread choice serves."""
        self.line = line
        self.length = line.length_m
        self.nominal = line.nominal_flow_m3s
        self.boiling_pa = max(fluid.vapour_pressure_kpa for fluid in line.fluids) * 1e3 - ATMOSPHERE_PA
        self.column_x = np.array([line.x_at(instrument.km) for instrument in line.instruments])
        columns_at = self._nodes(most_nodes or max(MOST_MODELLED_NODES, int(self.length / _SHORTEST_MEAN_SPAN_M)))
        self.node_x = np.array(list(columns_at))
        self.node_count, self.span_count = len(columns_at), len(columns_at) - 1
        self._cut_cells()

        gauge_node = np.repeat(np.arange(self.node_count), [len(columns) for columns in columns_at.values()])
        spans = np.arange(self.span_count)
        inlet, outlet = np.searchsorted(gauge_node, spans, "right") - 1, np.searchsorted(gauge_node, spans + 1)
        self.span_loss, slower_loss = self._span_loss(self.nominal), self._span_loss(_SLOWER_FLOW * self.nominal)
        power = np.log(slower_loss / self.span_loss) / np.log(_SLOWER_FLOW)
        travel = np.diff(self.node_travel)
        diffusion_s = power * self.span_loss / self.nominal * self.span_capacity / np.pi**2
        self.spans = Spans(self.node_edge, inlet, outlet, travel, travel + diffusion_s, power)
        node_settling = np.maximum(np.append(self.spans.settling_s, 0), np.append(0, self.spans.settling_s))
        columns = np.array([column for columns in columns_at.values() for column in columns], dtype=np.int64)
        self.gauges = Gauges(columns, gauge_node, self.node_impedance[gauge_node], node_settling[gauge_node])
        self.gauge_x = self.node_x[gauge_node]
        self.gauge_z = line.elevation_at(self.gauge_x)
        # A metre to its own side. A gauge at a valve stands upstream of it, unless the line file says otherwise.
        sides = [1.0 if column >= 0 and line.instruments[column].side == "downstream" else -1.0 for column in columns]
        self.gauge_inside_x = np.clip(self.gauge_x + sides, 1.0, self.length - 1)

        meters = np.array(self.columns("flow", "offtake", "injection"), dtype=np.int64)
        edges = np.abs(self.edge_x[:, None] - self.column_x[meters]).argmin(axis=0)
        signs = [{"injection": 1.0, "offtake": -1.0}.get(line.instruments[column].kind, 0.0) for column in meters]
        self.meters = Meters(meters, self.column_x[meters], edges.astype(np.int64), np.array(signs, dtype=np.float64))
        self.branches = self.columns("offtake", "injection")
        self.end_meters = self._end_meters()

    def by_span(self, per_cell: Floats) -> Floats:
        return np.add.reduceat(per_cell, self.node_edge[:-1])

    def to_nodes(self, per_span: Floats) -> Floats:
        """Gives half of each span's amount to either end."""
        return np.asarray(np.append(per_span, 0) + np.append(0, per_span)) / 2

    def span_at(self, x: float) -> int:
        return min(max(int(self.node_x.searchsorted(x)) - 1, 0), self.span_count - 1)

    def span_shares(self, start: float, end: float) -> Floats:
        """Gives how much of each span lies between two places."""
        return np.asarray(np.diff(np.clip(self.node_x, start, end)) / np.diff(self.node_x))

    def columns(self, *kinds: InstrumentKind) -> list[int]:
        """Gives the instruments of these kinds that read the line itself, in order along it."""
        line = self.line
        found = [c for c, item in enumerate(line.instruments) if item.kind in kinds and not line.is_beyond_an_end(item)]
        return sorted(found, key=lambda column: self.column_x[column])

    def _nodes(self, most: int) -> dict[float, list[int]]:
        """The columns of the gauges at each node. Of gauges too close to be told apart, the first serves."""
        line = self.line
        closest = least_gauge_spacing_m(line)
        fixed = {0.0: [-1], self.length: [-1]} | {line.x_at(station.km): [-1, -1] for station in line.stations}
        nodes, gauges = dict(fixed), self.columns("pressure")
        for column in sorted(gauges, key=lambda column: line.instruments[column].side is None):
            x, side = float(self.column_x[column]), line.instruments[column].side
            nearest = min(nodes, key=lambda node: abs(node - x))
            if abs(nearest - x) >= closest:
                sides = {line.instruments[other].side for other in gauges if self.column_x[other] == x}
                nearest, nodes[x] = x, [-1, -1] if {"upstream", "downstream"} <= sides else [-1]
            which = -1 if side == "downstream" or (side is None and x > nearest) else 0
            if nodes[nearest][which] < 0:
                nodes[nearest][which] = column
        places = sorted(nodes)
        while len(places) > max(most, len(fixed)):
            room = np.where(np.isin(places[1:-1], list(fixed)), np.inf, np.subtract(places[2:], places[:-2]))
            del places[1 + int(room.argmin())]
        return {x: nodes[x] for x in places}

    def _cut_cells(self) -> None:
        line, fluid = self.line, self.line.fluids[0]
        fine_x = np.linspace(0, self.length, _PROFILE_POINTS)
        which = line.pipe_indices_at((fine_x[1:] + fine_x[:-1]) / 2)
        bore = np.take([pipe.bore_m for pipe in line.pipes], which)
        area = np.pi * bore**2 / 4
        # Waves cross a cell in one step in the fastest liquid, and take longer in the others.
        fastest = min(line.fluids, key=lambda each: each.density_kg_m3 / bulk_modulus_in(each, line.pipes[0]))
        modulus = np.take([bulk_modulus_in(fastest, pipe) for pipe in line.pipes], which)
        roughness = np.take([pipe.roughness_mm / 1000 for pipe in line.pipes], which)

        def running(per_metre: Floats) -> Floats:
            return np.concatenate([[0.0], np.cumsum(per_metre * np.diff(fine_x))])

        def over_cells(per_metre: Floats) -> Floats:
            return np.diff(np.interp(self.edge_x, fine_x, running(per_metre)))

        travel = running(np.sqrt(fastest.density_kg_m3 / modulus))
        self.node_travel = np.interp(self.node_x, fine_x, travel)
        self.step_s, counts = _best_step(np.diff(self.node_travel))
        self.node_edge: Ints = np.concatenate([[0], np.cumsum(counts)])
        self.edge_travel = np.interp(np.arange(self.node_edge[-1] + 1), self.node_edge, self.node_travel)
        self.edge_x = np.interp(self.edge_travel, travel, fine_x)
        self.edge_z = line.elevation_at(self.edge_x)
        self.cell_length = np.diff(self.edge_x)
        self.cell_x = self.edge_x[:-1] + self.cell_length / 2
        within = np.linspace(self.edge_x[:-1], self.edge_x[1:], _POINTS_A_CELL, axis=1)
        self.cell_top_x = within[np.arange(len(within)), line.elevation_at(within).argmax(axis=1)]
        self.cell_top = line.elevation_at(self.cell_top_x)
        self.cell_volume = over_cells(area)
        self.edge_volume = np.concatenate([[0.0], np.cumsum(self.cell_volume)])
        self.cell_bore = (over_cells(bore**-5.0) / self.cell_length) ** -0.2
        self.cell_roughness = over_cells(roughness) / self.cell_length

        fastest_capacity = over_cells(area / modulus)  # m³ of line pack per Pa
        self.cell_wall_capacity = fastest_capacity - self.cell_volume / (fastest.bulk_modulus_mpa * 1e6)
        self.cell_fastest = fastest.density_kg_m3 * fastest_capacity  # a wave's time goes with the root of this
        capacity = self.cell_wall_capacity + self.cell_volume / (fluid.bulk_modulus_mpa * 1e6)
        # Rounding to whole cells may bend a span's inertia a little, but never its line pack.
        crossing_s = self.step_s * np.sqrt(fluid.density_kg_m3 * capacity / self.cell_fastest)
        self.cell_impedance = crossing_s / capacity
        self.span_capacity = self.by_span(capacity)
        self.span_inertia = self.by_span(self.cell_impedance * crossing_s)
        self.node_impedance = self.cell_impedance[np.minimum(self.node_edge, len(self.cell_x) - 1)]

    def _span_loss(self, flow: float) -> Floats:
        """Friction in Pa, as the line file states it for its first fluid."""
        line, fluid = self.line, self.line.fluids[0]
        viscosity = viscosity_at(fluid, temperatures(line, self.edge_x, self.nominal)[1:])
        flows = np.full(len(self.cell_x), flow)
        gradient = flow * loss_per_flow(flows, self.cell_bore, self.cell_roughness, viscosity, line.friction == "zones")
        return self.by_span(fluid.density_kg_m3 * GRAVITY * gradient * self.cell_length)

    def _end_meters(self) -> tuple[int, int]:
        """The outermost meter within the first and the last span, or −1."""
        meters = self.columns("flow")
        inlet = [c for c in meters if self.column_x[c] <= min(self.node_x[1], self.length / 2)]
        outlet = [c for c in meters if self.column_x[c] >= max(self.node_x[-2], self.length / 2) and c not in inlet[:1]]
        return inlet[0] if inlet else -1, outlet[-1] if outlet else -1


def _best_step(span_travel: Floats) -> tuple[float, Ints]:
    """The time step that most nearly divides every span, and the cells that it gives each."""
    steps = span_travel.sum() / _CELL_COUNTS
    steps = np.maximum(steps * min(_LONGEST_STEP_S / steps[0], 1), _SHORTEST_STEP_S)[:, None]
    counts = np.maximum(np.round(span_travel / steps), 1)
    best = np.square(counts * steps - span_travel).sum(axis=1).argmin()
    return float(steps[best, 0]), counts[best].astype(np.int64)
