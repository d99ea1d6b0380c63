"""Units that instruments report in, and the constants used to leave SI at the edges."""

from typing import Literal, NamedTuple

GRAVITY = 9.80665
ATMOSPHERE_PA = 101_325.0
HOUR_S = 3600.0
BARREL_M3 = 0.158987294928

Quantity = Literal["pressure", "flow", "temperature", "density", "opening", "count", "state", "dose"]
MEASURED: tuple[Quantity, ...] = ("pressure", "flow", "temperature", "density")  # the others are of signals


class Unit(NamedTuple):
    """SI value = reading × scale + shift. Pressures are gauge, temperatures stay in °C and doses in ppm."""

    scale: float
    shift: float = 0.0


UNITS: dict[Quantity, dict[str, Unit]] = {
    "pressure": {
        "Pa": Unit(1.0),
        "kPa": Unit(1e3),
        "MPa": Unit(1e6),
        "bar": Unit(1e5),
        "atm": Unit(ATMOSPHERE_PA),
        "psi": Unit(6894.757293168),
        "kgf/cm2": Unit(98_066.5),
    },
    "flow": {
        "m3/h": Unit(1 / HOUR_S),
        "m3/s": Unit(1.0),
        "m3/d": Unit(1 / (24 * HOUR_S)),
        "l/s": Unit(1e-3),
        "l/min": Unit(1e-3 / 60),
        "bbl/h": Unit(BARREL_M3 / HOUR_S),
        "bbl/d": Unit(BARREL_M3 / (24 * HOUR_S)),
        "gpm": Unit(BARREL_M3 / 42 / 60),
    },
    "temperature": {"degC": Unit(1.0), "degF": Unit(5 / 9, -160 / 9), "K": Unit(1.0, -273.15)},
    "density": {"kg/m3": Unit(1.0), "g/cm3": Unit(1e3), "lb/ft3": Unit(16.01846337)},
    "opening": {"%": Unit(0.01), "state": Unit(1.0)},  # a limit switch reads 1 when open
    "count": {"count": Unit(1.0)},
    "state": {"state": Unit(1.0)},
    "dose": {"ppm": Unit(1.0)},
}
