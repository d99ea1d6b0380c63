"""The whole detection on one core: its speed on a simulated trunk line, and how that scales. Start-up is left out."""

import gc
import time
import tracemalloc
from itertools import islice
from pathlib import Path
from statistics import mean

import numpy as np

from gradeline_adapters.line_file import load_line
from gradeline_models.arrays import Floats
from gradeline_models.detection.monitor import Monitor
from gradeline_models.line import Line
from gradeline_models.simulation.scenario import Leak, Scenario, Setting
from gradeline_models.simulation.simulator import simulate

FRAMES = 3600
_PUMP_MOVES_AFTER, _LEAK_OPENS_AFTER = 1 / 3, 5 / 6  # of a recording, so that long and short hold the same mix of work


def record(line: Line, frames: int, leak_after: float = _LEAK_OPENS_AFTER) -> tuple[Floats, Floats]:
    """Simulates one frame a second."""
    pump = Setting(at_s=_PUMP_MOVES_AFTER * frames, to=0.95)
    scenario = Scenario(pump=(pump,), leak=(Leak(at_s=leak_after * frames, km=40, percent=1),))
    times, values = zip(*islice(simulate(line, scenario), frames), strict=True)
    return np.array(times), np.array(values)


def seconds_for(monitor: Monitor, times: Floats, values: Floats, frames_a_call: int = FRAMES) -> float:
    started = time.process_time()
    for first in range(0, len(times), frames_a_call):
        monitor.feed(times[first : first + frames_a_call], values[first : first + frames_a_call])
    return time.process_time() - started


def times_as_long(line: Line, short: tuple[Floats, Floats], long: tuple[Floats, Floats]) -> float:
    """Each hour of the long recording takes turns with the short one, so that both meet the machine alike."""
    monitor, short_s, long_s = Monitor(line), [], 0.0
    for first in range(0, len(long[0]), FRAMES):
        long_s += seconds_for(monitor, long[0][first : first + FRAMES], long[1][first : first + FRAMES])
        short_s.append(seconds_for(Monitor(line), *short))
    return long_s / mean(short_s)


def with_gauges(line: Line, count: int) -> Line:
    content = line.model_dump(by_alias=True)
    places = line.km_at(np.linspace(0, line.length_m, count)).tolist()
    gauges = [{"tag": f"PT-{km:g}", "kind": "pressure", "km": km, "unit": "kPa"} for km in places]
    meters = [item for item in content["instrument"] if item["kind"] != "pressure"]
    return Line.model_validate(content | {"instrument": gauges + meters})


def main() -> None:
    line = load_line(Path(__file__).with_name("trunk.toml"))
    long_times, long_values = record(line, 10 * FRAMES)
    times, values = record(line, FRAMES)
    seconds_for(Monitor(line), times, values)  # compiles

    hour_s = min(seconds_for(Monitor(line), times, values) for _ in range(3))
    print(f"100 km, {len(line.tags)} tags, 1 Hz, with a pump move and a leak: {FRAMES / hour_s:,.0f} times real time")
    print(f"One frame a call: {seconds_for(Monitor(line), times, values, 1) / FRAMES * 1e3:.2f} ms a frame")
    for name, long in (
        ("Ten times the recording", (long_times, long_values)),
        ("The same, with the leak open from the first hour", record(line, 10 * FRAMES, _LEAK_OPENS_AFTER / 10)),
    ):
        ratios = ", ".join(f"{times_as_long(line, (times, values), long):.1f}" for _ in range(3))
        print(f"{name}, in three runs: {ratios} times the time")
    crowded = with_gauges(line, 100)
    crowded_s = seconds_for(Monitor(crowded), *record(crowded, FRAMES))
    print(f"Ten times the gauges: {crowded_s / hour_s:.1f} times the time")

    tracemalloc.start()
    monitor, held = Monitor(line), []
    for rows in (slice(0, FRAMES), slice(FRAMES, 3 * FRAMES)):
        for first in range(rows.start, rows.stop, 60):
            monitor.feed(long_times[first : first + 60], long_values[first : first + 60])
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0] / 1e6)
    tracemalloc.stop()
    print(f"A monitor holds {held[0]:.2f} MB after one hour, and {held[1]:.2f} MB after three")
    started, saved = time.process_time(), monitor.save()
    print(f"Its checkpoint: {len(saved) / 1e3:.0f} kB, in {(time.process_time() - started) * 1e3:.1f} ms")


if __name__ == "__main__":
    main()
