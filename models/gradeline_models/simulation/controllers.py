"""Integral controllers at the ends, and the protection of the stations between them. Each acts once a tick."""

import math

from gradeline_models.arrays import Floats, kernel
from gradeline_models.simulation.equipment import Ends, Links
from gradeline_models.simulation.schedule import EndSettings
from gradeline_models.simulation.sizing import LEAST_SUCTION_PA

_CONTROL_S = 15.0  # an end closes its error in about this time: slow enough not to hunt with the waves
_RELEASE_S = 60.0  # in which a controller that is switched off gives its trim back
_LEAST_LIFT, _MOST_LIFT = 0.3, 1.3  # the range of a variable-speed drive, as factors on the lift
_LEAST_OPENING, _MOST_OPENING = 0.1, 3.0  # the range of a control valve, as factors on its usual opening
_PROTECTION_S = 2.0  # protection must act before the suction is gone
_RECOVERY_S = 60.0  # the least time in which a station regains its whole lift


@kernel
def control_ends(pressure: Floats, flow: Floats, ends: Ends, settings: EndSettings, tick: int, seconds: float) -> None:
    """Trim the pump's lift and the outlet valve's opening towards their setpoints."""
    trim, way = ends.trim, settings.way[tick]
    pump, valve = (0, -1) if way > 0 else (-1, 0)
    if settings.inlet_setpoint[tick] > 0:
        wanted, lift = settings.inlet_setpoint[tick], settings.lift[tick]
        error = (1 - way * flow[pump] / wanted) / 2 if ends.holds_flow else (wanted - pressure[pump]) / lift
        error = min(error, (ends.limit_pa - pressure[pump]) / lift, 1.0)
        trim[0] = min(max(trim[0] + error * seconds / _CONTROL_S, _LEAST_LIFT), _MOST_LIFT)
    else:
        trim[0] += (1 - trim[0]) * seconds / _RELEASE_S
    if settings.outlet_setpoint[tick] > 0:
        wanted = settings.outlet_setpoint[tick]
        # The valve's loss goes with the inverse square of its opening, which sets the loop's gain.
        across = max(pressure[valve] - settings.tank[tick], 0.1 * wanted)
        error = max((pressure[valve] - wanted) / (2 * across), -1.0)
        trim[1] = min(max(trim[1] * math.exp(error * seconds / _CONTROL_S), _LEAST_OPENING), _MOST_OPENING)
    else:
        trim[1] += (1 - trim[1]) * seconds / _RELEASE_S


@kernel
def protect_stations(pressure: Floats, links: Links, lifts: Floats, tick: int, seconds: float) -> None:
    """Slow each station while its suction is too low or its discharge too high."""
    for link in range(len(links.cell)):
        if lifts[tick, link] > 0:
            cell = links.cell[link]
            margin = min(pressure[cell] - LEAST_SUCTION_PA, links.limit_pa[link] - pressure[cell + 1])
            change = min(max(margin / lifts[tick, link], -1.0) / _PROTECTION_S, 1 / _RECOVERY_S)
            links.trim[link] = min(max(links.trim[link] + change * seconds, 0.0), 1.0)
