"""What the running service needs with every frame. Nothing here reads a file or takes long."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gradeline_models.consequences.defects import DEEPEST_PERCENT, safe_pressures
from gradeline_models.consequences.holes import equivalent_diameter
from gradeline_models.consequences.pressures import live_pressure_at
from gradeline_models.detection.results import GradientLine
from gradeline_models.line import Defect, Line
from gradeline_models.units import HOUR_S

_LEAST_PRESSURE_PA = 20e3  # below it, a gauge's error decides the size of a hole
_CLEARS_BELOW = 0.97
_CLEARS_AFTER_S = 300.0


def position_at(line: Line, km: float | None) -> tuple[float, float] | None:
    """Latitude and longitude; None without a km, or a route in degrees that reaches it."""
    point = line.route.point_at(km) if km is not None and line.route and line.route.latitude else None
    return (round(point[1], 6), round(point[0], 6)) if point else None


def hole_mm(line: Line, rate_m3h: float, pressure_pa: float) -> float | None:
    """The diameter of the round hole that passes this rate; None where there is next to no pressure."""
    if not (rate_m3h > 0 and pressure_pa >= _LEAST_PRESSURE_PA):
        return None
    density = line.fluids[0].density_kg_m3
    return round(1e3 * equivalent_diameter(rate_m3h / HOUR_S, pressure_pa, density, line.soil.hole_resistance), 1)


def live_hole_mm(line: Line, km: float | None, rate_m3h: float | None, gradient: GradientLine | None) -> float | None:
    """`hole_mm` at the live pressure; None while any of these is unknown."""
    if km is None or rate_m3h is None or gradient is None:
        return None
    x = np.array([line.x_at(km)])
    return hole_mm(line, rate_m3h, float(live_pressure_at(line, gradient, x, line.elevation_at(x))[0]))


@dataclass(frozen=True)
class Overpressure:
    defect: Defect
    pressure_pa: float
    safe_pa: float

    @property
    def sentence(self) -> str:
        place = f"Defect {self.defect.name} at km {self.defect.km:.3f}"
        if not self.safe_pa:
            return (
                f"{place} is over {DEEPEST_PERCENT:.0f} % of the wall deep: no pressure is safe until it is repaired."
            )
        return f"{place} has seen {self.pressure_pa / 1e3:.0f} kPa, above its safe {self.safe_pa / 1e3:.0f} kPa."


class DefectWatch:
    """Which known defects are over their safe pressure. False for a line without an inspection.

    A defect counts from the first reading above its safe pressure until it has stayed 3 % below for five minutes.
    """

    def __init__(self, line: Line) -> None:
        self._line, self._defects = line, line.inspection.defects if line.inspection else ()
        self._x, self._safe = safe_pressures(line, self._defects)
        self._elevation = line.elevation_at(self._x)
        self._peak = np.zeros(len(self._x))  # zero unless the defect counts
        self._high_at = np.zeros(len(self._x))

    def __bool__(self) -> bool:
        return bool(self._defects)

    def update(self, gradient: GradientLine | None) -> list[Overpressure]:
        """The worst first, each with its highest pressure. Without a gradient line nothing changes."""
        if gradient is not None:
            pressure = live_pressure_at(self._line, gradient, self._x, self._elevation)
            self._high_at[~(pressure <= _CLEARS_BELOW * self._safe)] = gradient.time
            counts = (pressure > self._safe) | ((self._peak > 0) & (gradient.time - self._high_at < _CLEARS_AFTER_S))
            self._peak = np.where(counts, np.fmax(self._peak, pressure), 0.0)
        over = np.flatnonzero(self._peak)
        over = over[np.argsort((self._safe - self._peak)[over], kind="stable")]
        return [Overpressure(self._defects[i], float(self._peak[i]), float(self._safe[i])) for i in over]


def overpressure_summary(over: Sequence[Overpressure]) -> str:
    """One alarm's text for all of them, since a rise in pressure may pass hundreds at once."""
    return over[0].sentence + (f" Other defects over their safe pressure: {len(over) - 1}." if over[1:] else "")
