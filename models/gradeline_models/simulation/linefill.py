"""The liquid in the simulated line, as parcels that ride with the flow."""

import math
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, kernel
from gradeline_models.fluid import REFERENCE_C, density_at, expansion_per_k, heat_capacity, viscosity_at
from gradeline_models.line import Line, Thermal
from gradeline_models.simulation.grid import CELLS, Grid, State, cell_centres, inlet_if_none, to_nodes
from gradeline_models.simulation.scenario import Scenario
from gradeline_models.simulation.series import Lag, columns, daily_swing, moved
from gradeline_models.thermal import temperatures
from gradeline_models.units import GRAVITY, HOUR_S

# What a parcel carries, by column. Its share of each of the line's fluids follows.
_X, _DENSITY, _COMPRESSIBILITY, _EXPANSION, _HEAT_CAPACITY, _LOG_THICKER, _TEMPERATURE, _DOSE, _SHARES = range(9)
_PARCELS = 1000  # in a line's length as they enter: about four to a cell
_CROWDING = 4  # parcels that come this many times closer, as at a hole, are thinned out
_OVERHANG = 0.01  # of the length; parcels are kept this far beyond the ends, in case the flow turns
_VISCOSITY_MEMORY_S = 12 * HOUR_S
_TABLE_FROM_C, _TABLE_TO_C, _TABLE_STEP_K = -40.0, 160.0, 0.25  # interpolates viscosity to a part in 100,000
_HEAT_TRANSFER_ERROR = 0.25  # at most, with `model_error` 1: soil moisture alone moves it this much
# Drag reducer of a usual strength, which the shear of the flow breaks down on its way.
_GREATEST_REDUCTION, _HALF_EFFECT_PPM, _DOSE_LIFE_M = 0.6, 15.0, 100e3


class Liquid(NamedTuple):
    """What the liquid means to the waves, beyond the fields of `State`."""

    inertia: Floats  # of each cell, Pa/(m³/s²)
    lift: Floats  # pressure that each cell's climb takes
    friction_share: Floats  # that drag reducer leaves in each cell
    swelling: Floats  # at each node, m³/s: liquid displaced by warming, or by a stiffer batch


class _Parcels(NamedTuple):
    rows: Floats  # a parcel each, in order of place
    in_use: Ints  # one number: how many rows
    in_cells: Floats  # the same columns, at the centre of each cell
    log_viscosity: Floats  # of each fluid, by temperature
    dosing_x: Floats
    station_x: Floats
    heat_transfer: float  # 0 keeps the temperature profile as it is
    interval_s: float


class Supply(NamedTuple):
    """What the surroundings give at each time that the parcels move."""

    entering: Floats  # a parcel's columns
    dose: Floats  # at each dosing point
    ground_c: Floats


def dosing_kms(line: Line, scenario: Scenario) -> list[float]:
    return sorted({inlet_if_none(line, move.km) for move in scenario.dra})


def dose_at(line: Line, scenario: Scenario, km: float, times: Floats) -> Floats:
    return moved(0.0, [(move, move.ppm) for move in scenario.dra if inlet_if_none(line, move.km) == km], times)


def _compressibilities(line: Line, scenario: Scenario) -> Floats:
    fluids = line.fluids if scenario.follows_liquid else line.fluids[:1] * len(line.fluids)
    return np.array([1 / (fluid.bulk_modulus_mpa * 1e6) for fluid in fluids])


def shortest_crossing_s(line: Line, scenario: Scenario, grid: Grid) -> float:
    """The time in which the fastest wave that the scenario can bring crosses a cell."""
    lighter = 1 + min([0.0, *(tank.density_percent for tank in scenario.tank)]) / 100
    stiffer = 1 + max([0.0, *(tank.modulus_percent for tank in scenario.tank)]) / 100
    density = min(fluid.density_kg_m3 for fluid in line.fluids) * lighter
    yielding = (_compressibilities(line, scenario).min() / stiffer + grid.wall_yield.min()) * grid.storage_factor
    return grid.cell_m * math.sqrt(density * yielding)


class Linefill:
    """Moves the parcels every `interval_s`, and keeps `liquid` and the state's properties of the liquid in step."""

    def __init__(self, line: Line, scenario: Scenario, grid: Grid, state: State, interval_s: float) -> None:
        self._line, self._scenario, self._grid, self._state = line, scenario, grid, state
        self._random, self._wander = np.random.default_rng([scenario.seed, 3]), Lag(np.zeros(1))
        self.changes = any((scenario.batch, scenario.viscosity_wander, scenario.tank, scenario.dra, scenario.heat))
        thermal = line.thermal or Thermal(ground_c=REFERENCE_C)
        self._inlet_c = thermal.ground_c if thermal.inlet_c is None else thermal.inlet_c
        self._ground_c, heat_transfer = thermal.ground_c, 0.0
        if heat := scenario.heat:
            error = np.random.default_rng([scenario.seed, 4]).uniform(-1, 1) * _HEAT_TRANSFER_ERROR
            heat_transfer = thermal.heat_transfer_w_m2k * (1 + scenario.model_error * error)
            self._ground_c = thermal.ground_c if heat.ground_c is None else heat.ground_c
            truly = Thermal(ground_c=self._ground_c, heat_transfer_w_m2k=heat_transfer, inlet_c=self._inlet_c)
            line = line.model_copy(update={"thermal": truly})
        state.temperature[:] = temperatures(line, grid.x, line.nominal_flow_m3s)
        density = np.array(line.fluids[0].density_kg_m3)
        state.swell[:] = density / density_at(density, state.temperature)

        rows = np.tile(self._entering(np.zeros(1)), ((_CROWDING + 1) * _PARCELS, 1))
        rows[:, _X] = np.arange(len(rows)) * line.length_m / _PARCELS
        rows[:, _TEMPERATURE] = np.interp(rows[:, _X], grid.x, state.temperature)
        table_c = np.arange(_TABLE_FROM_C, _TABLE_TO_C + 2 * _TABLE_STEP_K, _TABLE_STEP_K)
        with np.errstate(over="ignore"):  # a heavy oil is solid at the cold end of the table
            log_viscosity = np.log([np.minimum(viscosity_at(fluid, table_c), 1e3) for fluid in line.fluids])
        self._parcels = _Parcels(
            rows=rows,
            in_use=np.array([_PARCELS + 1]),
            in_cells=np.zeros((CELLS, rows.shape[1])),
            log_viscosity=log_viscosity,
            dosing_x=line.x_at(np.array(dosing_kms(line, scenario), dtype=float)),
            station_x=line.x_at(np.array([station.km for station in line.stations], dtype=float)),
            heat_transfer=heat_transfer,
            interval_s=interval_s,
        )
        self.liquid = self._first_liquid()

    def supply(self, times: Floats) -> Supply:
        """For the next times at which the parcels move; call it once for each."""
        scenario, interval_s = self._scenario, self._parcels.interval_s
        kept = 1 - interval_s / _VISCOSITY_MEMORY_S
        pushes = scenario.viscosity_wander * math.sqrt(interval_s / HOUR_S) * self._random.normal(size=(len(times), 1))
        entering = self._entering(times)
        entering[:, _LOG_THICKER] += self._wander.follow(kept * pushes, kept)[:, 0]
        doses = [dose_at(self._line, scenario, km, times) for km in dosing_kms(self._line, scenario)]
        swing_k = scenario.heat.daily_swing_k if scenario.heat else 0.0
        return Supply(
            entering, columns(doses, times), self._ground_c + swing_k * daily_swing(scenario.start_hour, times)
        )

    def carry(self, supply: Supply, row: int) -> None:
        _carry(self._grid, self._state.flow, self._parcels, supply, row)
        _blend(self._grid, self._state, self._parcels, self.liquid)

    def _entering(self, times: Floats) -> Floats:
        fluids, scenario = self._line.fluids, self._scenario
        names = [fluid.name for fluid in fluids]

        def tank(key: str) -> Floats:
            return moved(0.0, [(change, getattr(change, key)) for change in scenario.tank], times)

        rows = np.zeros((len(times), _SHARES + len(fluids)))
        for number in range(len(fluids)):
            moves = [(batch, float(names.index(batch.fluid) == number)) for batch in scenario.batch]
            rows[:, _SHARES + number] = moved(float(number == 0), moves, times)
        shares = rows[:, _SHARES:]
        density = shares @ [fluid.density_kg_m3 for fluid in fluids] * (1 + tank("density_percent") / 100)
        rows[:, _DENSITY], rows[:, _EXPANSION] = density, expansion_per_k(density)
        rows[:, _COMPRESSIBILITY] = shares @ _compressibilities(self._line, scenario)
        rows[:, _COMPRESSIBILITY] /= 1 + tank("modulus_percent") / 100
        rows[:, _LOG_THICKER] = np.log1p(tank("viscosity_percent") / 100)
        rows[:, _TEMPERATURE] = self._inlet_c + tank("temperature_k")
        rows[:, _HEAT_CAPACITY] = density * heat_capacity(density, (rows[:, _TEMPERATURE] + self._ground_c) / 2)
        return rows

    def _first_liquid(self) -> Liquid:
        """The same as `_blend` gives for one liquid throughout, which spares most runs its compilation."""
        grid, state, first = self._grid, self._state, self._parcels.rows[0]
        warmth = np.interp(cell_centres(grid.x), grid.x, state.temperature)
        fluid = self._line.fluids[int(first[_SHARES:].argmax())]
        state.density[:], state.viscosity[:] = first[_DENSITY], viscosity_at(fluid, warmth)
        storage = grid.area * grid.cell_m * (first[_COMPRESSIBILITY] + grid.wall_yield) * grid.storage_factor
        state.capacity[:], state.stock[:] = to_nodes(storage), grid.volume / state.swell
        lift = density_at(state.density, warmth) * GRAVITY * grid.climb
        liquid = Liquid(state.density * grid.cell_m / grid.area, lift, np.ones(CELLS), np.zeros(CELLS + 1))
        if self._parcels.heat_transfer:
            _blend(grid, state, self._parcels, liquid)
            state.stock[:], liquid.swelling[:] = grid.volume / state.swell, 0.0
        return liquid


@kernel
def _copy_row(source: Floats, source_row: int, target: Floats, target_row: int) -> None:
    for column in range(source.shape[1]):
        target[target_row, column] = source[source_row, column]


@kernel
def _carry(grid: Grid, flow: Floats, parcels: _Parcels, supply: Supply, row: int) -> None:
    """Move, cool and dose the parcels; drop those that have left, and add those that have entered."""
    rows, length, seconds = parcels.rows, grid.x[-1], parcels.interval_s
    spacing, kept = length / _PARCELS, 0
    for n in range(parcels.in_use[0]):
        before = rows[n, _X]
        place = min(max(before / grid.cell_m - 0.5, 0.0), CELLS - 1.0)
        i = min(int(place), CELLS - 2)
        speed = (i + 1 - place) * flow[i + 1] / grid.area[i] + (place - i) * flow[i + 2] / grid.area[i + 1]
        x = rows[n, _X] = before + speed * seconds
        cooling = 4 * parcels.heat_transfer * seconds / (grid.bore[i] * rows[n, _HEAT_CAPACITY])
        rows[n, _TEMPERATURE] += (supply.ground_c[row] - rows[n, _TEMPERATURE]) * cooling / (1 + cooling)
        rows[n, _DOSE] /= 1 + abs(x - before) / _DOSE_LIFE_M
        for k in range(len(parcels.station_x)):
            if before <= parcels.station_x[k] < x:
                rows[n, _DOSE] = 0.0  # pumps shear the polymer
        for k in range(len(parcels.dosing_x)):
            if before <= parcels.dosing_x[k] < x:
                rows[n, _DOSE] = max(rows[n, _DOSE], supply.dose[row, k])
        is_inside = abs(x - length / 2) < (0.5 + _OVERHANG) * length
        if is_inside and (kept == 0 or x - rows[kept - 1, _X] > spacing / _CROWDING):
            if kept < n:
                _copy_row(rows, n, rows, kept)
            kept += 1
    if kept == 0 or rows[0, _X] > spacing:
        for n in range(kept, 0, -1):
            _copy_row(rows, n - 1, rows, n)
        _copy_row(supply.entering, row, rows, 0)
        kept += 1
    if rows[kept - 1, _X] < length - spacing and flow[CELLS] < 0:
        _copy_row(supply.entering, row, rows, kept)
        rows[kept, _X] = length
        kept += 1
    parcels.in_use[0] = kept


@kernel
def _blend(grid: Grid, state: State, parcels: _Parcels, liquid: Liquid) -> None:
    """Give each cell and node the properties of the parcels around it, conserving the liquid that it holds."""
    rows, cells, last, n = parcels.rows, parcels.in_cells, parcels.in_use[0] - 1, 0
    for i in range(CELLS):
        x = (i + 0.5) * grid.cell_m
        while n < last - 1 and rows[n + 1, _X] < x:
            n += 1
        after = min(n + 1, last)
        share = min(max((x - rows[n, _X]) / max(rows[after, _X] - rows[n, _X], 1e-9), 0.0), 1.0)
        for column in range(rows.shape[1]):
            cells[i, column] = rows[n, column] + share * (rows[after, column] - rows[n, column])
        if not parcels.heat_transfer:
            cells[i, _TEMPERATURE] = (state.temperature[i] + state.temperature[i + 1]) / 2
        warmth, density, dose = cells[i, _TEMPERATURE], cells[i, _DENSITY], cells[i, _DOSE]
        entry = (min(max(warmth, _TABLE_FROM_C), _TABLE_TO_C) - _TABLE_FROM_C) / _TABLE_STEP_K
        log_viscosity, k = cells[i, _LOG_THICKER], int(entry)
        for fluid in range(len(parcels.log_viscosity)):
            low, high = parcels.log_viscosity[fluid, k], parcels.log_viscosity[fluid, k + 1]
            log_viscosity += cells[i, _SHARES + fluid] * (low + (entry - k) * (high - low))
        state.density[i], state.viscosity[i] = density, math.exp(log_viscosity)
        liquid.inertia[i] = density * grid.cell_m / grid.area[i]
        liquid.lift[i] = density * (1 - cells[i, _EXPANSION] * (warmth - REFERENCE_C)) * GRAVITY * grid.climb[i]
        liquid.friction_share[i] = 1 - _GREATEST_REDUCTION * dose / (dose + _HALF_EFFECT_PPM)
    for node in range(CELLS + 1):
        left, right, capacity = max(node - 1, 0), min(node, CELLS - 1), 0.0
        for i in range(left, right + 1):
            capacity += grid.area[i] * grid.cell_m / 2 * (cells[i, _COMPRESSIBILITY] + grid.wall_yield[i])
        capacity *= grid.storage_factor
        if parcels.heat_transfer:
            warmth = state.temperature[node] = (cells[left, _TEMPERATURE] + cells[right, _TEMPERATURE]) / 2
            expansion = (cells[left, _EXPANSION] + cells[right, _EXPANSION]) / 2
            state.swell[node] = 1 / (1 - expansion * (warmth - REFERENCE_C))
        # What no longer fits is let in over the next interval; all at once, it would send out a wave.
        state.stock[node] += (state.capacity[node] - capacity) * state.pressure[node]
        state.capacity[node] = capacity
        liquid.swelling[node] = (state.stock[node] - grid.volume[node] / state.swell[node]) / parcels.interval_s
