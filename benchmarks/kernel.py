"""The transient kernel against rthym-moc: one pipe of water from a reservoir to a valve that slams shut.

Both solve the same grid for the same steps with steady friction. Needs `pip install rthym-moc`.
"""

import time
from collections.abc import Callable

import numpy as np
import rthym_moc

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.geometry import geometry_of
from gradeline_models.detection.methods.transient.model import TransientModel
from gradeline_models.detection.screening.ticks import Tick
from gradeline_models.detection.state.operation import OperationTracker
from gradeline_models.line import Line
from gradeline_models.units import GRAVITY, UNITS

FOOT_M, INCH_M, GPM = 0.3048, 0.0254, UNITS["flow"]["gpm"].scale
LENGTH_M, BORE_M, FLOW_M3S, RESERVOIR_M, DENSITY = 100e3, 0.7, 0.35, 400.0, 1000.0
WAVE_SPEED = 4000 * FOOT_M  # what rthym-moc gives a rigid pipe
SMOOTHNESS = 140.0  # Hazen and Williams's C, from which rthym-moc takes a constant friction factor
LOSS_M = 10.67 * LENGTH_M * (FLOW_M3S / SMOOTHNESS) ** 1.852 / BORE_M**4.871
STEPS, REPEATS = 30_000, 9

LINE = Line.model_validate({
    "name": "water",
    "nominal_flow_m3h": FLOW_M3S * 3600,
    "fluid": [{"density_kg_m3": DENSITY, "viscosity_cst": 1, "bulk_modulus_mpa": DENSITY * WAVE_SPEED**2 / 1e6}],
    "pipe": [
        {"to_km": LENGTH_M / 1e3, "outer_diameter_mm": BORE_M * 1e3 + 20, "wall_mm": 10, "youngs_modulus_gpa": 1e12}
    ],
    "profile": {"km": [0, LENGTH_M / 1e3], "elevation_m": [0, 0]},
    "instrument": [
        {"tag": "reservoir", "kind": "pressure", "km": 0, "unit": "Pa"},
        {"tag": "valve", "kind": "flow", "km": LENGTH_M / 1e3, "unit": "m3/s"},
    ],
})  # fmt: skip
LAYOUT = Layout(LINE)


def theirs(steps: int, steps_a_frame: int) -> tuple[float, Floats]:
    """Seconds taken, and the head at the valve once a frame."""
    solver = rthym_moc.MOCSolver()
    for name, kind, head_m in (("R", "PressureBoundary", RESERVOIR_M), ("V", "Junction", RESERVOIR_M - LOSS_M)):
        node = rthym_moc.NodeInput()
        node.id, node.type, node.head, node.demand = name, kind, head_m / FOOT_M, 0.0
        solver.add_node(node)
    pipe = rthym_moc.PipeInput()
    pipe.id, pipe.from_node, pipe.to_node, pipe.roughness = "P", "R", "V", SMOOTHNESS
    pipe.length, pipe.diameter, pipe.flow_gpm = LENGTH_M / FOOT_M, BORE_M / INCH_M, FLOW_M3S / GPM
    solver.add_pipe(pipe)
    started = time.process_time()
    result = solver.run(steps * LAYOUT.step_s, LAYOUT.step_s, usf_tau=LAYOUT.step_s, k_bru=0.0)
    seconds = time.process_time() - started
    return seconds, np.asarray(result["node_head"]["V"][steps_a_frame - 1 : steps : steps_a_frame] * FOOT_M)


def ours(steps: int, steps_a_frame: int) -> tuple[float, Floats]:
    weight, model = DENSITY * GRAVITY, TransientModel(LAYOUT, geometry_of(LAYOUT))
    first = tick_of(0.0, 0.0, np.array([RESERVOIR_M * weight, FLOW_M3S]))
    model.start(first, OperationTracker(LAYOUT).follow(first))
    cells, pressure = model.cells, (RESERVOIR_M - LOSS_M * LAYOUT.edge_x / LENGTH_M) * weight
    cells.linear[:], cells.quadratic[:] = 0, LOSS_M * weight / FLOW_M3S**2 * LAYOUT.cell_length / LENGTH_M
    cells.inlet_pa[:], cells.outlet_pa[:] = pressure[:-1], pressure[1:]
    cells.entering[:] = cells.leaving[:] = FLOW_M3S
    times = (np.arange(steps_a_frame, steps + 1, steps_a_frame, dtype=np.float64) + 0.5) * LAYOUT.step_s
    ticks = [tick_of(at, steps_a_frame * LAYOUT.step_s, np.array([RESERVOIR_M * weight, 0.0])) for at in times.tolist()]
    heads, started = np.zeros(len(ticks)), time.process_time()
    for row, tick in enumerate(ticks):
        model.advance(tick)
        heads[row] = cells.outlet_pa[-1] / weight
    return time.process_time() - started, heads


def tick_of(at: float, seconds: float, values: Floats) -> Tick:
    """Of one frame, in which every reading is good."""
    ones, codes = np.ones(len(values)), np.zeros(len(values), dtype=np.int64)
    return Tick(
        at, at, seconds, 0.0, seconds, seconds, seconds, np.array([at]), values[None], values, ones, ones, codes
    )


def best_of(solve: Callable[[int, int], tuple[float, Floats]]) -> float:
    return min(solve(STEPS, 1000)[0] for _ in range(REPEATS))


def main() -> None:
    their_s, our_s = best_of(theirs), best_of(ours)
    cells, surge_m = len(LAYOUT.cell_x), WAVE_SPEED * FLOW_M3S / (np.pi * BORE_M**2 / 4) / GRAVITY
    print(f"{cells} cells, {STEPS} steps of {LAYOUT.step_s:.3f} s; best of {REPEATS} runs")
    for name, seconds in (("rthym-moc", their_s), ("gradeline", our_s)):
        print(f"{name}: {seconds * 1e3:.1f} ms, {seconds / cells / STEPS * 1e9:.1f} ns a cell and step")
    print(f"Gradeline is {their_s / our_s:.1f} times as fast.")
    apart = np.abs(theirs(3000, 10)[1] - ours(3000, 10)[1]).max()  # while the surge lasts, and read more often
    print(f"Heads at the valve differ by at most {100 * apart / surge_m:.2f} % of the {surge_m:.0f} m surge.")


if __name__ == "__main__":
    main()
