"""Times `gradeline spill` on terrains of 2,000 × 2,000 cells, from reading the file to printing the GeoJSON."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gradeline_models.arrays import Floats

SIZE, CELL_M = 2000, 2.0


def cases() -> Iterator[tuple[str, Floats, tuple[float, float], float]]:
    """A name, the elevations from north to south, the source and the volume."""
    east, south = np.meshgrid(*[np.arange(SIZE) * CELL_M] * 2)
    random, centre = np.random.default_rng(0), (SIZE * CELL_M / 2,) * 2
    hills = 100 + 0.004 * east + 6 * np.sin(east / 310) * np.cos(south / 270) + random.normal(0, 0.05, east.shape)
    yield "hills, 5,000 m³", hills, centre, 5e3
    yield "a cone filled to its rim", 0.02 * np.hypot(east - centre[0], south - centre[1]), centre, 1e9
    noise = np.pad(random.uniform(0, 10, (SIZE - 2, SIZE - 2)), 1, constant_values=20)
    yield "walled noise, half flooded", noise, centre, 2.5e7
    yield "walled noise, all flooded", noise, centre, 1e9
    yield "flat, all flooded", np.zeros_like(east), centre, 1e9
    row, column = np.indices(east.shape)
    along = row // 2 * SIZE + np.where(row // 2 % 2, SIZE - column, column)
    is_wall = (row % 2 == 0) & (column != np.where(row // 2 % 2, SIZE - 2, 1))
    channel = np.where(is_wall, 5000, 4000 - 0.002 * along + 0.05 * (column % 4 == 0))
    channel[[0, -1]] = channel[:, [0, -1]] = 5000
    yield "a winding channel of 500,000 pools", channel, (1.5 * CELL_M, (SIZE - 1.5) * CELL_M), 3e5


def timed(grid: Path, place: tuple[float, float], volume: float, cache: Path) -> str:
    options = ["--dem", grid, "--x", place[0], "--y", place[1], "--volume-m3", volume, "--json"]
    command = [sys.executable, "-m", "gradeline", "spill", *map(str, options)]
    before = os.times()
    done = subprocess.run(command, capture_output=True, check=True, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)})
    *_, user, system, elapsed = np.subtract(os.times(), before)
    return f"{elapsed:5.1f} s, {user + system:4.1f} s of CPU, {json.loads(done.stdout)['area_m2'] / 1e4:7.1f} ha"


def main() -> None:
    header = f"ncols {SIZE}\nnrows {SIZE}\nxllcorner 0\nyllcorner 0\ncellsize {CELL_M}"
    with tempfile.TemporaryDirectory() as folder:
        grid, cache = Path(folder, "terrain.asc"), Path(folder, "cache")
        for name, elevation, place, volume in cases():
            np.savetxt(grid, elevation, "%.3f", header=header, comments="")
            for label in [name] if cache.exists() else [f"{name}, first run, compiling", name]:
                print(f"{label:40} {timed(grid, place, volume, cache)}")


if __name__ == "__main__":
    main()
