"""Puts back the crests that lie between cell centres, without which a hollow would overflow too soon."""

from gradeline_models.arrays import Floats, kernel, long_kernel

_REACH = 3  # cells on each side of a crest that tell its height


@kernel
def _rise(near: float, middle: float, far: float) -> float:
    """The slope over the half step beyond `near`, by a parabola; held down where a cliff stands on gentle ground."""
    last, before = near - middle, middle - far
    return min(last + 0.75 * (last - before), 1.5 * before) if last > 0 and before > 0 else 0.0


@long_kernel
def with_crests(ground: Floats) -> Floats:
    """Where the slopes of two neighbours meet between them, the higher one is raised to that point."""
    raised, (rows, columns) = ground.copy(), ground.shape
    for north, east in ((0, 1), (1, 0), (1, 1), (1, -1)):
        for r in range(_REACH * north, rows - _REACH * north):
            for c in range(_REACH * abs(east), columns - _REACH * abs(east)):
                r2, c2 = r + north, c + east
                here, there = ground[r, c], ground[r2, c2]
                up = _rise(here, ground[r - north, c - east], ground[r - 2 * north, c - 2 * east])
                down = _rise(there, ground[r2 + north, c2 + east], ground[r2 + 2 * north, c2 + 2 * east])
                if up > 0 and down > 0 and -down < there - here < up:
                    higher = (r, c) if here >= there else (r2, c2)
                    raised[higher] = max(raised[higher], here + up * (there - here + down) / (up + down))
    return raised
