"""Oil from one source on a grid: down the steepest of eight ways, filling each hollow until it overflows.

The pools form a stack, each no higher than the one that feeds it. A pool that rises to its feeder's level joins it.
Cells are numbered row by row.
"""

import heapq
import math

import numpy as np

from gradeline_models.arrays import Floats, Ints, kernel, long_kernel

_OUTSIDE = -1
_DRY, _ON_RIM, _POOLED = range(3)
_CELL_BITS = 2**31 - 1


@kernel
def _height(ground: Floats, row: int, column: int) -> float:
    inside = 0 <= row < ground.shape[0] and 0 <= column < ground.shape[1]
    return float(ground[row, column]) if inside else math.nan


@kernel
def _downhill(ground: Floats, cell: int, dx: float, dy: float) -> tuple[int, float]:
    """The next cell and the distance to it: the same cell in a pit, or _OUTSIDE."""
    row, column = divmod(cell, ground.shape[1])
    best, steepest, distance = cell, 0.0, min(dx, dy)
    for north in range(-1, 2):
        for east in range(-1, 2):
            fall, target = ground[row, column] - _height(ground, row + north, column + east), cell
            if math.isnan(fall):  # unknown ground is taken to keep the slope that leads to it
                fall, target = _height(ground, row - north, column - east) - ground[row, column], _OUTSIDE
            if fall > 0:
                step = math.hypot(east * dx, north * dy)
                if fall / step > steepest:
                    steepest, distance = fall / step, step
                    best = target if target == _OUTSIDE else cell + north * ground.shape[1] + east
    return best, distance


@long_kernel
def flood(
    ground: Floats, source: int, volume: float, dx: float, dy: float, taken_m: float, trail_m: float, film_m: float
) -> tuple[list[int], Floats, Ints, Floats, float, float, int]:
    """Wetted ground takes `taken_m` of oil, a trail is `trail_m` wide, and a pool averages at least `film_m` deep.

    Returns the path's cells; the trail's area in every cell; the pools' cells, pool after pool; a row for each pool
    with the index of its first cell, the last level it reached, the room below that and the volume it holds; the
    volumes taken by the ground and gone off the map; and the last cell reached.
    """
    columns, area, flat = ground.shape[1], dx * dy, ground.ravel()
    # Memory is only committed where it is written, so a small spill on a large map stays cheap.
    state, trail = np.zeros(flat.size, np.uint8), np.zeros(flat.size)
    cells, pools = np.empty(flat.size, np.int64), np.empty((flat.size // 2 + 2, 4))
    path, outlets, rim = [source][:0], [source], [(math.inf, 0)]  # one rim serves all: no pool's is below its level
    left, taken, cell, count, depth = volume, 0.0, source, 0, 0
    start, level, room, held, pit = 0, math.inf, 0.0, 0.0, source
    gone = False
    while left > 0 and not gone:
        if outlets[-1] != _OUTSIDE:
            cell = outlets.pop()
            if state[cell] == _POOLED:
                continue
            while True:
                following, distance = _downhill(ground, cell, dx, dy)
                path.append(cell)
                wetted = max(min(trail_m * distance, area) - trail[cell], 0.0)
                soaks = min(taken_m * wetted, left)
                trail[cell] += soaks / taken_m if soaks else wetted
                taken, left, gone = taken + soaks, left - soaks, following == _OUTSIDE
                if gone or following == cell or left <= 0:
                    break
                cell = following
            if gone or left <= 0:
                break
            pools[depth, 0], pools[depth, 1], pools[depth, 2], pools[depth, 3] = start, level, room, held
            start, level, room, held, pit, depth = count, flat[cell], 0.0, 0.0, cell, depth + 1
            outlets.append(_OUTSIDE)  # the feeder's other outlets wait below this mark until the two join
        else:
            feeder = pools[depth - 1]
            target = min(feeder[1], rim[0][0])
            raised = room + (target - level) * (count - start) * area
            poured = min(max(raised - held, 0.0), left)
            held, left = held + poured, left - poured
            if left <= 0:
                break
            level, room = target, raised
            if target == feeder[1]:
                start, room, held, depth = int(feeder[0]), room + feeder[2], held + feeder[3], depth - 1
                outlets.pop()
                continue
            cell = heapq.heappop(rim)[1] & _CELL_BITS

        film, soaks = max(film_m * (count - start + 1) * area - held, 0.0), taken_m * (area - trail[cell])
        if film + soaks >= left:  # the last of the oil wets part of this cell
            share = left / (film + soaks)
            held, taken, left = held + film * share, taken + soaks * share, 0.0
            if count > start:
                break
        else:
            held, taken, left = held + film, taken + soaks, left - film - soaks
        state[cell], cells[count], count = _POOLED, cell, count + 1
        row, column = divmod(cell, columns)
        for r in range(row - 1, row + 2):
            for c in range(column - 1, column + 2):
                height, neighbour = _height(ground, r, c), r * columns + c
                if math.isnan(height):
                    gone = True
                elif state[neighbour] == _DRY and height >= level:
                    state[neighbour] = _ON_RIM
                    # Among equal heights the nearest comes first, so a pool on flat ground is round.
                    reach = min((r - pit // columns) ** 2 + (c - pit % columns) ** 2, _CELL_BITS)
                    heapq.heappush(rim, (height, reach << 31 | neighbour))
                elif state[neighbour] == _DRY:
                    outlets.append(neighbour)
                    if outlets[-2] != _OUTSIDE and flat[outlets[-2]] < height:  # the lowest way out is taken first
                        outlets[-1], outlets[-2] = outlets[-2], neighbour
    pools[depth, 0], pools[depth, 1], pools[depth, 2], pools[depth, 3] = start, level, room, held
    return path, trail, cells[:count], pools[1 : depth + 1], taken, left, cell
