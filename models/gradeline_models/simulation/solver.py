"""Water hammer on a staggered grid: pressures at points and flows between them, stepped in turn."""

import math

import numpy as np

from gradeline_models.arrays import Floats, kernel
from gradeline_models.fluid import bulk_modulus_in, density_at
from gradeline_models.friction import loss_per_flow
from gradeline_models.line import Line
from gradeline_models.simulation.linefill import Linefill
from gradeline_models.simulation.scenario import Move, Scenario, value_at
from gradeline_models.steady import pump_head
from gradeline_models.thermal import temperatures
from gradeline_models.units import ATMOSPHERE_PA, GRAVITY

_CELLS = 240
_COURANT = 0.9
_LOWEST_PRESSURE_PA = 6e5
_CONTROL_S = 1.0  # how often boundaries and friction are brought up to date
_LINEFILL_S = 5.0


class Pipeline:
    """The true line: a pump with a check valve at one end, and a valve into a tank at the other."""

    def __init__(self, line: Line, scenario: Scenario, random: np.random.Generator) -> None:
        self._line, self._scenario, self._random = line, scenario, random
        self.time = self._filled_at = 0.0
        self.x = np.linspace(0, line.length_m, _CELLS + 1)
        self.cell_x = self.x[1:] - self.x[1] / 2
        length, fluid, pipes = self.x[1], line.fluids[0], line.pipes_at(self.cell_x)

        def wrong(most: float) -> float:
            return 1 + scenario.model_error * random.uniform(-most, most)

        self.temperature = temperatures(line, self.x, line.nominal_flow_m3s)
        self._warmth = (self.temperature[1:] + self.temperature[:-1]) / 2
        self.swell = fluid.density_kg_m3 / density_at(np.array(fluid.density_kg_m3), self.temperature)
        self._bore = np.array([pipe.bore_m for pipe in pipes]) * min(wrong(0.01), 1)
        self._roughness = np.array([pipe.roughness_mm / 1000 for pipe in pipes]) * wrong(0.3) ** 2
        self._thicker = wrong(0.1)
        self._area = np.pi * self._bore**2 / 4
        storage = self._area * length / np.array([bulk_modulus_in(fluid, pipe) for pipe in pipes]) * wrong(0.06)
        self._capacity = (np.append(storage, 0) + np.append(0, storage)) / 2
        lightest = min(fluid.density_kg_m3 for fluid in line.fluids)
        self._longest_step = _COURANT * float(np.sqrt(lightest * length / self._area * storage).min())
        self._climb = np.diff(line.elevation_at(self.x))
        self._boiling = fluid.vapour_pressure_kpa * 1e3 - ATMOSPHERE_PA
        self._head_wander = self._viscosity_wander = 0.0
        self.linefill = Linefill(line, scenario, self.cell_x, self._warmth)
        self._take_linefill()

        self._speeds, self._openings = (
            [(move, move.to) for move in sorted(moves, key=lambda move: move.at_s)]
            for moves in (scenario.pump, scenario.outlet_valve)
        )
        self._branches: dict[int, list[tuple[Move, float]]] = {}
        for branch in sorted(scenario.branch, key=lambda move: move.at_s):
            goal = branch.percent / 100 * line.nominal_flow_m3s
            self._branches.setdefault(line.tags.index(branch.tag), []).append((branch, goal))
        self.branch_flow = np.zeros(len(line.tags))

        self.flow = np.zeros(_CELLS + 2)  # in at the start, each cell, out at the end
        self._stations = {}
        for way in sorted((1, -1), key=lambda way: way == self._way()):  # the way that it starts comes last
            self._stations[way] = self._settle(way)
        self._holes = []
        for leak in scenario.leak:
            pressure = np.interp(line.x_at(leak.km), self.x, self.pressure)
            self._holes.append(leak.percent / 100 * line.nominal_flow_m3s / np.sqrt(pressure) * self._around(leak.km))

    def advance(self, seconds: float) -> None:
        scenario, line = self._scenario, self._line
        parts = math.ceil(seconds / _CONTROL_S - 1e-9)
        part_s = seconds / parts
        steps, nothing = math.ceil(part_s / self._longest_step), np.zeros(_CELLS + 1)
        for head_push, viscosity_push in (math.sqrt(2 * part_s) * self._random.normal(size=(parts, 2))).tolist():
            self.time += part_s
            self._head_wander += 5e-4 * scenario.noise * head_push / 120**0.5 - self._head_wander * part_s / 120
            self._viscosity_wander += 0.02 * scenario.model_error * viscosity_push / 7200**0.5
            self._viscosity_wander *= 1 - part_s / 7200
            if (scenario.batch or scenario.viscosity_wander) and self.time - self._filled_at >= _LINEFILL_S:
                self.linefill.carry(self.flow[1:-1] / self._area, self.time, self.time - self._filled_at)
                self._take_linefill()
            holes = drawn = nothing
            for leak, hole in zip(scenario.leak, self._holes, strict=True):
                holes = holes + hole * leak.progress(self.time)
            for column, moves in self._branches.items():
                meter, self.branch_flow[column] = line.instruments[column], value_at(0.0, moves, self.time)
                sign = 1 if meter.kind == "offtake" else -1
                drawn = drawn + sign * self.branch_flow[column] * self._around(meter.km)
            resistance = self._resistance()
            for valve in scenario.throttle:
                cell = min(int(line.x_at(valve.km) / self.x[1]), _CELLS - 1)
                taken = valve.drop_kpa * 1e3 * valve.progress(self.time)
                resistance[cell] += taken * abs(self.flow[cell + 1]) / line.nominal_flow_m3s**2
            way = self._way()
            suction, shutoff, droop, tank, valve_loss = self._stations[way]
            head = suction + shutoff * value_at(1.0, self._speeds, self.time) ** 2 * (1 + self._head_wander)
            valve_loss /= max(value_at(1.0, self._openings, self.time), 1e-9) ** 2
            _march(
                self.pressure, self.flow, self._capacity, self._inertia, resistance, self._lift, holes, drawn,
                self._area * self.x[1], way, head, droop, tank, valve_loss, self._boiling, part_s / steps, steps,
            )  # fmt: skip

    def gauge_pressure(self) -> Floats:
        """Below the vapour pressure, `pressure` counts the size of a cavity."""
        return np.asarray(np.maximum(self.pressure, self._boiling))

    def _way(self) -> int:
        return -1 if sum(reversal.at_s <= self.time for reversal in self._scenario.reversal) % 2 else 1

    def _around(self, km: float) -> Floats:
        return np.asarray(np.maximum(1 - np.abs(self.x - self._line.x_at(km)) / self.x[1], 0))

    def _take_linefill(self) -> None:
        density, self._filled_at = self.linefill.density, self.time
        self._inertia, self._weight = density * self.x[1] / self._area, density * GRAVITY * self.x[1]
        self._lift = density_at(density, self._warmth) * GRAVITY * self._climb

    def _settle(self, way: int) -> tuple[float, float, float, float, float]:
        """Set the nominal flow going; return the suction, shut-off and droop of its pump, its tank and its valve."""
        nominal, weight = self._line.nominal_flow_m3s, self.linefill.density[0] * GRAVITY
        self.flow[:] = way * nominal
        drop = np.append(0, np.cumsum(self._resistance() * way * nominal + self._lift))
        drop -= drop[::way][0]
        discharge = drop.max() + _LOWEST_PRESSURE_PA
        suction, droop = 0.0, 0.3 * discharge / nominal**2
        if pump := self._line.pump:
            suction, droop = weight * pump.suction_head_m, weight * (pump_head(pump, 0) - pump_head(pump, 1))
            discharge = max(weight * pump_head(pump, nominal), drop.max() + ATMOSPHERE_PA)
        self.pressure = discharge - drop
        across_valve = min(_LOWEST_PRESSURE_PA, self.pressure.min()) / 2
        tank = self.pressure[::way][-1] - across_valve
        return suction, discharge + droop * nominal**2 - suction, droop, tank, across_valve / nominal**2

    def _resistance(self) -> Floats:
        viscosity = self.linefill.viscosity * (self._thicker * math.exp(self._viscosity_wander))
        flow, zones = self.flow[1:-1] * self.swell[1:], self._line.friction == "zones"
        return np.asarray(self._weight * loss_per_flow(flow, self._bore, self._roughness, viscosity, zones))


@kernel
def _through(drive: float, quadratic: float, linear: float) -> float:
    """The flow past a check valve for which quadratic·Q² + linear·Q equals the drive."""
    return float(2 * drive / (linear + np.sqrt(linear**2 + 4 * quadratic * drive))) if drive > 0 else 0.0


@kernel
def _march(
    pressure: Floats, flow: Floats, capacity: Floats, inertia: Floats, resistance: Floats, lift: Floats, holes: Floats,
    drawn: Floats, volume: Floats, way: int, head: float, droop: float, tank: float, valve_loss: float, boiling: float,
    step_s: float, steps: int,
) -> None:  # fmt: skip
    for i in range(len(inertia)):
        # Below a cavity the pipe runs part full, so the liquid is faster and friction takes up the fall.
        source = i if flow[i + 1] > 0 else i + 1
        if pressure[source] < boiling:
            resistance[i] /= max(1 - (boiling - pressure[source]) * capacity[source] / volume[i], 0.01) ** 2.4
    for _ in range(steps):
        previous = flow[1]
        for i in range(len(inertia)):
            drive = max(pressure[i], boiling) - max(pressure[i + 1], boiling) - lift[i]
            # A little viscosity stands in for unsteady friction, and keeps steep fronts from ringing.
            smoothed = flow[i + 1] + 0.03 * (previous - 2 * flow[i + 1] + flow[i + 2])
            previous = flow[i + 1]
            flow[i + 1] = (smoothed * inertia[i] + step_s * drive) / (inertia[i] + step_s * resistance[i])
        pump, valve = (0, -1) if way > 0 else (-1, 0)
        at_pump, at_valve = step_s / capacity[pump], step_s / capacity[valve]
        flow[pump] = way * _through(head - pressure[pump] + at_pump * way * flow[pump + way], droop, at_pump)
        flow[valve] = way * _through(pressure[valve] + at_valve * way * flow[valve - way] - tank, valve_loss, at_valve)
        for i in range(len(capacity)):
            lost = drawn[i] + (holes[i] * np.sqrt(max(pressure[i], 0.0)) if holes[i] else 0.0)
            pressure[i] += step_s * (flow[i] - flow[i + 1] - lost) / capacity[i]
