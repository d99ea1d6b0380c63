"""Water hammer on a staggered grid: pressures at points and flows between them, stepped in turn."""

import numpy as np

from gradeline_models.arrays import Floats, kernel
from gradeline_models.fluid import bulk_modulus_in, density_at, viscosity_at
from gradeline_models.friction import loss_per_flow
from gradeline_models.line import Line
from gradeline_models.simulation.scenario import Scenario, setting_at
from gradeline_models.steady import pump_head
from gradeline_models.thermal import temperatures
from gradeline_models.units import ATMOSPHERE_PA, GRAVITY

_CELLS = 240
_COURANT = 0.9
_LOWEST_PRESSURE_PA = 6e5
_CONTROL_S = 1.0  # how often boundaries and friction are brought up to date


class Pipeline:
    """The true line: a pump with a check valve at the inlet, and a valve into a tank at the outlet."""

    def __init__(self, line: Line, scenario: Scenario, random: np.random.Generator) -> None:
        self._line, self._scenario, self._random = line, scenario, random
        self.time = 0.0
        self.x = np.linspace(0, line.length_m, _CELLS + 1)
        length, fluid = self.x[1], line.fluids[0]
        pipes = line.pipes_at(self.x[1:] - length / 2)

        def wrong(most: float) -> float:
            return 1 + scenario.model_error * random.uniform(-most, most)

        self.temperature = temperatures(line, self.x, line.nominal_flow_m3s)
        warmth = (self.temperature[1:] + self.temperature[:-1]) / 2
        density = density_at(np.array(fluid.density_kg_m3), warmth)
        self.swell = fluid.density_kg_m3 / density_at(np.array(fluid.density_kg_m3), self.temperature)
        self._bore = np.array([pipe.bore_m for pipe in pipes]) * min(wrong(0.01), 1)
        self._roughness = np.array([pipe.roughness_mm / 1000 for pipe in pipes]) * wrong(0.3) ** 2
        self._viscosity = viscosity_at(fluid, warmth) * wrong(0.1)
        area = np.pi * self._bore**2 / 4
        storage = area * length / np.array([bulk_modulus_in(fluid, pipe) for pipe in pipes]) * wrong(0.06)
        self._capacity = (np.append(storage, 0) + np.append(0, storage)) / 2
        self._inertia = fluid.density_kg_m3 * length / area
        self._longest_step = _COURANT * float(np.sqrt(self._inertia * storage).min())
        self._weight = fluid.density_kg_m3 * GRAVITY
        self._lift = density * GRAVITY * np.diff(line.elevation_at(self.x))
        self._boiling = fluid.vapour_pressure_kpa * 1e3 - ATMOSPHERE_PA
        self._wander = np.zeros(2)  # of the pump's head and of the viscosity

        nominal = line.nominal_flow_m3s
        self.flow = np.full(_CELLS + 2, nominal)  # the pump, each cell, the outlet valve
        drop = np.append(0, np.cumsum(self._resistance() * nominal + self._lift))
        inlet = drop.max() + _LOWEST_PRESSURE_PA
        self._droop = 0.3 * inlet / nominal**2
        self._suction = 0.0
        if pump := line.pump:
            self._suction = self._weight * pump.suction_head_m
            self._droop = self._weight * (pump_head(pump, 0) - pump_head(pump, 1))
            inlet = max(self._weight * pump_head(pump, nominal), drop.max() + ATMOSPHERE_PA)
        self._shutoff = inlet + self._droop * nominal**2 - self._suction
        self.pressure = inlet - drop
        self._tank = self.pressure[-1] - min(_LOWEST_PRESSURE_PA, self.pressure.min()) / 2
        self._valve = (self.pressure[-1] - self._tank) / nominal**2
        self._holes = [
            leak.percent / 100 * nominal / np.sqrt(np.interp(line.x_at(leak.km), self.x, self.pressure))
            for leak in scenario.leak
        ]

    def advance(self, seconds: float) -> None:
        scenario, line = self._scenario, self._line
        parts = int(np.ceil(seconds / _CONTROL_S - 1e-9))
        part_s = seconds / parts
        steps = int(np.ceil(part_s / self._longest_step))
        memory, spread = np.array([120.0, 7200.0]), np.array([5e-4 * scenario.noise, 0.02 * scenario.model_error])
        for _ in range(parts):
            self.time += part_s
            self._wander += (
                spread * np.sqrt(2 * part_s / memory) * self._random.normal(size=2) - self._wander * part_s / memory
            )
            holes = np.zeros(_CELLS + 1)
            for leak, size in zip(scenario.leak, self._holes, strict=True):
                holes += (
                    size * leak.progress(self.time) * np.maximum(1 - np.abs(self.x - line.x_at(leak.km)) / self.x[1], 0)
                )
            resistance = self._resistance()
            for valve in scenario.throttle:
                cell = min(int(line.x_at(valve.km) / self.x[1]), _CELLS - 1)
                taken = valve.drop_kpa * 1e3 * valve.progress(self.time)
                resistance[cell] += taken * abs(self.flow[cell + 1]) / line.nominal_flow_m3s**2
            head = self._suction + self._shutoff * setting_at(scenario.pump, self.time) ** 2 * (1 + self._wander[0])
            valve_loss = self._valve / max(setting_at(scenario.outlet_valve, self.time), 1e-9) ** 2
            _march(
                self.pressure, self.flow, self._capacity, self._inertia, resistance, self._lift, holes,
                head, self._droop, self._tank, valve_loss, self._boiling, part_s / steps, steps,
            )  # fmt: skip

    def gauge_pressure(self) -> Floats:
        """Below the vapour pressure, `pressure` counts the size of a cavity."""
        return np.asarray(np.maximum(self.pressure, self._boiling))

    def _resistance(self) -> Floats:
        viscosity = self._viscosity * np.exp(self._wander[1])
        flow = self.flow[1:-1] * self.swell[1:]
        return np.asarray(
            self._weight
            * self.x[1]
            * loss_per_flow(flow, self._bore, self._roughness, viscosity, self._line.friction == "zones")
        )


@kernel
def _through(drive: float, quadratic: float, linear: float) -> float:
    """The flow past a check valve for which quadratic·Q² + linear·Q equals the drive."""
    return float(2 * drive / (linear + np.sqrt(linear**2 + 4 * quadratic * drive))) if drive > 0 else 0.0


@kernel
def _march(
    pressure: Floats, flow: Floats, capacity: Floats, inertia: Floats, resistance: Floats, lift: Floats, holes: Floats,
    head: float, droop: float, tank: float, valve_loss: float, boiling: float, step_s: float, steps: int,
) -> None:  # fmt: skip
    for _ in range(steps):
        previous = flow[1]
        for i in range(len(inertia)):
            drive = max(pressure[i], boiling) - max(pressure[i + 1], boiling) - lift[i]
            # A little viscosity stands in for unsteady friction, and keeps steep fronts from ringing.
            smoothed = flow[i + 1] + 0.03 * (previous - 2 * flow[i + 1] + flow[i + 2])
            previous = flow[i + 1]
            flow[i + 1] = (smoothed * inertia[i] + step_s * drive) / (inertia[i] + step_s * resistance[i])
        first, last = step_s / capacity[0], step_s / capacity[-1]
        flow[0] = _through(head - pressure[0] + first * flow[1], droop, first)
        flow[-1] = _through(pressure[-1] + last * flow[-2] - tank, valve_loss, last)
        for i in range(len(capacity)):
            lost = holes[i] * np.sqrt(max(pressure[i], 0.0)) if holes[i] else 0.0
            pressure[i] += step_s * (flow[i] - flow[i + 1] - lost) / capacity[i]
