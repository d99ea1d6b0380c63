"""Water hammer on the staggered grid: flows and pressures are stepped in turn, so that liquid is conserved.

Friction and the equipment's settings are renewed once a tick, and a tick is several steps.
"""

import math
from typing import NamedTuple

from gradeline_models.arrays import Floats, kernel
from gradeline_models.friction import darcy_factor
from gradeline_models.simulation.controllers import control_ends, protect_stations
from gradeline_models.simulation.equipment import Drags, Ends, Links, Outlets
from gradeline_models.simulation.grid import CELLS, Grid, State
from gradeline_models.simulation.linefill import Liquid
from gradeline_models.simulation.schedule import EndSettings, LineSettings

_SMOOTHING = 0.03  # a little viscosity stands in for unsteady friction, and keeps steep fronts from ringing
_PART_FULL_POWER = 2.4  # friction grows with the filled share of the bore to minus this power
_LEAST_FILL = 1e-3  # friction at this share all but stops the flow, so that no node gives more than it holds
_PIG_CREEP = 0.02  # of the nominal flow; below this a pig's drag fades, as liquid slips past its cups
_OFFTAKE_DRY = 0.01  # the share of vapour in the pipe at which an offtake has lost all its flow
_LEAST_SIZING_PA = 50e3  # a hole is sized at this pressure at least, or it would be boundless in a slack line


class Plant(NamedTuple):
    links: Links
    ends: Ends
    outlets: Outlets
    drags: Drags


class Stepping(NamedTuple):
    """The clock, and room for the coefficients of one tick."""

    tick_s: float
    steps: int  # in a tick
    ticks: int  # in a scan
    resistance: Floats  # of each cell, Pa/(m³/s)
    yielding: Floats  # of each cell: flow gained in a step for each Pa of drive
    stiffness: Floats  # of each node: pressure gained in a step for each m³/s
    drawn: Floats  # from each node, m³/s
    old_flow: Floats


@kernel
def set_friction(grid: Grid, state: State, liquid: Liquid, thicker: float, resistance: Floats) -> None:
    """Fill `resistance` with each cell's loss to the wall, over its flow."""
    for i in range(CELLS):
        bore, area = grid.bore[i], grid.area[i]
        speed = max(abs(state.flow[i + 1]) * state.swell[i + 1] / area, 1e-6)
        reynolds = speed * bore / (state.viscosity[i] * thicker * grid.viscosity_factor)
        factor = darcy_factor(reynolds, grid.roughness[i] / bore, grid.zones)
        # Drag reducer damps eddies, so it cannot take friction below that of laminar flow.
        factor = max(factor * liquid.friction_share[i], 64 / reynolds)
        resistance[i] = liquid.inertia[i] * factor * speed / (2 * bore)


@kernel
def _through(drive: float, quadratic: float, linear: float) -> float:
    """The flow past a check valve for which quadratic·Q² + linear·Q equals the drive."""
    return 2 * drive / (linear + math.sqrt(linear * linear + 4 * quadratic * drive)) if drive > 0 else 0.0


@kernel
def _add_drags(grid: Grid, state: State, drags: Drags, settings: LineSettings, tick: int, stepping: Stepping) -> None:
    """Add throttles, pigs and part-full flow to the resistance, and move the pigs."""
    flow, resistance = state.flow, stepping.resistance
    for n in range(len(drags.throttle_cell)):
        i = drags.throttle_cell[n]
        resistance[i] += settings.throttle_pa[tick, n] * abs(flow[i + 1]) / (grid.nominal_m3s * grid.nominal_m3s)
    for n in range(len(state.pig_x)):
        x, drag = state.pig_x[n], settings.pig_pa[tick, n]
        if drag > 0 and x <= grid.x[-1]:
            x = drags.pig_launch_x[n] if x < 0 else x
            # Shared by two cells, the drag moves smoothly.
            place = min(max(x / grid.cell_m - 0.5, 0.0), CELLS - 1.0)
            first = min(int(place), CELLS - 2)
            for i in range(first, first + 2):
                share = 1 - abs(place - i)
                resistance[i] += share * drag / max(abs(flow[i + 1]), _PIG_CREEP * grid.nominal_m3s)
                x += share * flow[i + 1] / grid.area[i] * stepping.tick_s
            state.pig_x[n] = max(x, 0.0)
    for i in range(CELLS):
        # Below a cavity the pipe runs part full, so the liquid is faster and friction takes up the fall.
        source = i if flow[i + 1] > 0 else i + 1
        if state.pressure[source] < grid.boiling_pa:
            fill = 1 - (grid.boiling_pa - state.pressure[source]) * state.capacity[source] / grid.volume[source]
            resistance[i] /= max(fill, _LEAST_FILL) ** _PART_FULL_POWER


@kernel
def _open_outlets(
    grid: Grid, state: State, outlets: Outlets, settings: LineSettings, tick: int, stepping: Stepping
) -> None:
    """Draw the branches' flows, and size the holes that open now."""
    for n in range(len(outlets.branch_cell)):
        flow, i = settings.branch_flow[tick, n], outlets.branch_cell[n]
        node = i + (outlets.branch_share[n, 1] > 0.5)
        if outlets.branch_share[n, node - i] > 0:
            vapour = (grid.boiling_pa - state.pressure[node]) * state.capacity[node] / grid.volume[node]
            flow *= min(max(1 - vapour / _OFFTAKE_DRY, 0.0), 1.0)
        state.branch_flow[outlets.branch_column[n]] = flow
        for side in range(2):
            stepping.drawn[i + side] += flow * outlets.branch_share[n, side]
            state.passed[2] += flow * outlets.branch_share[n, side] * stepping.tick_s
    for n in range(len(outlets.hole)):
        if outlets.hole[n] == 0 and settings.leak_opening[tick, n] > 0:
            i, second = outlets.leak_cell[n], outlets.leak_share[n, 1]
            pressure = (1 - second) * state.pressure[i] + second * state.pressure[i + 1]
            outlets.hole[n] = outlets.leak_m3s[n] / math.sqrt(max(pressure, _LEAST_SIZING_PA))


@kernel
def _step_cells(pressure: Floats, flow: Floats, boiling: float, liquid: Liquid, stepping: Stepping) -> None:
    """Accelerate the liquid in each cell, with friction taken at the new flow."""
    old, yielding, inertia, lift = stepping.old_flow, stepping.yielding, liquid.inertia, liquid.lift
    per_step = stepping.steps / stepping.tick_s
    for i in range(CELLS + 2):
        old[i] = flow[i]
    for i in range(CELLS):
        drive = max(pressure[i], boiling) - max(pressure[i + 1], boiling) - lift[i]
        smoothed = old[i + 1] + _SMOOTHING * (old[i] - 2 * old[i + 1] + old[i + 2])
        flow[i + 1] = (smoothed * inertia[i] * per_step + drive) * yielding[i]


@kernel
def _step_outlets(state: State, outlets: Outlets, openings: Floats, tick: int, stepping: Stepping) -> None:
    """Let holes and relief valves pass what the new pressure drives, which is stable at any size."""
    pressure, stiffness, taken = state.pressure, stepping.stiffness, outlets.taken
    step_s = stepping.tick_s / stepping.steps
    taken[0] = taken[-1] = 0.0
    for n in range(len(outlets.hole)):
        for side in range(2):
            node = outlets.leak_cell[n] + side
            hole = outlets.hole[n] * outlets.leak_share[n, side] * openings[tick, n]
            flow = hole * _through(pressure[node], 1.0, hole * stiffness[node])
            pressure[node] -= flow * stiffness[node]
            state.lost[n] += flow * step_s
            taken[node] += flow
    for n in range(len(outlets.relief_node)):
        node, gain = outlets.relief_node[n], outlets.relief_gain[n]
        flow = gain * max(pressure[node] - outlets.relief_pa[n], 0.0) / (1 + gain * stiffness[node])
        pressure[node] -= flow * stiffness[node]
        state.relieved[n] += flow * step_s
        taken[node] += flow


class Recording(NamedTuple):
    now: Floats  # the flat array behind the `State`
    scans: Floats  # a copy of it a row; the first is from before the first tick


@kernel
def run_ticks(
    grid: Grid,
    state: State,
    liquid: Liquid,
    plant: Plant,
    settings: tuple[EndSettings, LineSettings],
    stepping: Stepping,
    recording: Recording,
    ticks: tuple[int, int],
) -> None:
    """Advance from the first of `ticks` up to the second, and record the state after each scan."""
    (at_ends, along), (links, ends, outlets, drags) = settings, plant
    pressure, flow, drawn, stiffness = state.pressure, state.flow, stepping.drawn, stepping.stiffness
    step_s = stepping.tick_s / stepping.steps
    for tick in range(ticks[0], ticks[1]):
        control_ends(pressure, flow, ends, at_ends, tick, stepping.tick_s)
        protect_stations(pressure, links, along.link_lift, tick, stepping.tick_s)
        set_friction(grid, state, liquid, along.thicker[tick], stepping.resistance)
        _add_drags(grid, state, drags, along, tick, stepping)
        for i in range(CELLS):
            stepping.yielding[i] = step_s / (liquid.inertia[i] + step_s * stepping.resistance[i])
        for node in range(CELLS + 1):
            stiffness[node], drawn[node] = step_s / state.capacity[node], -liquid.swelling[node]
            state.stock[node] -= liquid.swelling[node] * stepping.tick_s
        _open_outlets(grid, state, outlets, along, tick, stepping)

        way = at_ends.way[tick]
        pump, valve = (0, -1) if way > 0 else (-1, 0)
        heavier = state.density[pump] / ends.rated_density if ends.rated_density else 1.0
        head = at_ends.suction[tick] + at_ends.lift[tick] * ends.trim[0] * heavier
        inlet_loss, outlet_loss = at_ends.inlet_loss[tick], at_ends.outlet_loss[tick] / (ends.trim[1] * ends.trim[1])
        runout = _through(head - grid.boiling_pa, inlet_loss, 0.0)  # into a cavity, however large
        for _ in range(stepping.steps):
            _step_cells(pressure, flow, grid.boiling_pa, liquid, stepping)
            for link in range(len(links.cell)):
                i = links.cell[link]
                heavier = state.density[i] / ends.rated_density if ends.rated_density else 1.0
                linear, free = 1 / stepping.yielding[i], flow[i + 1]
                drive = free * linear + along.link_lift[tick, link] * links.trim[link] * heavier
                sign = 1.0 if drive > 0 or links.is_station[link] else -1.0
                flow[i + 1] = sign * _through(sign * drive, along.link_loss[tick, link], linear)
                state.jump[i] = (flow[i + 1] - free) * linear
            # Each end's flow answers to the pressure that its node will have after the step.
            unfed = pressure[pump] - stiffness[pump] * (way * flow[pump + way] + drawn[pump] + outlets.taken[pump])
            flow[pump] = way * min(_through(head - unfed, inlet_loss, stiffness[pump]), runout)
            shut = pressure[valve] + stiffness[valve] * (way * flow[valve - way] - drawn[valve] - outlets.taken[valve])
            flow[valve] = way * _through(shut - at_ends.tank[tick], outlet_loss, stiffness[valve])
            state.passed[0] += flow[0] * step_s
            state.passed[1] += flow[-1] * step_s
            for node in range(CELLS + 1):
                pressure[node] += stiffness[node] * (flow[node] - flow[node + 1] - drawn[node])
            _step_outlets(state, outlets, along.leak_opening, tick, stepping)

        if (tick + 1) % stepping.ticks == 0:
            now, row = recording.now, recording.scans[(tick + 1) // stepping.ticks]
            for i in range(len(now)):
                row[i] = now[i]
