"""Darcy's friction factor in every flow zone."""

import math

from gradeline_models.arrays import Floats, kernel
from gradeline_models.units import GRAVITY

_LAMINAR_BELOW = 2000.0
_TURBULENT_ABOVE = 4000.0


@kernel
def darcy_factor(reynolds: float, relative_roughness: float, zones: bool = False) -> float:
    """Stokes when laminar; Colebrook when turbulent, or with `zones` Blasius, Altshul and Shifrinson in turn.

    Between Re 2,000 and 4,000 the two are blended, so that head loss rises with flow without a jump.
    """
    laminar = 64 / max(reynolds, 1e-9)
    if reynolds <= _LAMINAR_BELOW:
        return laminar
    if not zones:
        root = 7.0
        for _ in range(3):  # Newton's method on 1/√λ
            inner = relative_roughness / 3.7 + 2.51 * root / reynolds
            root -= (root + 2 * math.log10(inner)) / (1 + 2 / math.log(10) * 2.51 / (reynolds * inner))
        turbulent = root**-2
    elif reynolds * relative_roughness < 10:
        turbulent = 0.3164 / reynolds**0.25
    elif reynolds * relative_roughness < 500:
        turbulent = 0.11 * (relative_roughness + 68 / reynolds) ** 0.25
    else:
        turbulent = 0.11 * relative_roughness**0.25
    share = min((reynolds - _LAMINAR_BELOW) / (_TURBULENT_ABOVE - _LAMINAR_BELOW), 1.0)
    return float(laminar + share * (turbulent - laminar))


@kernel
def loss_per_flow(flow: Floats, bore: Floats, roughness: Floats, viscosity: Floats, zones: bool) -> Floats:
    """The hydraulic gradient λv²/2gd divided by the flow, which stays finite at rest; one value a pipe."""
    result = bore.copy()
    for i in range(len(bore)):
        area = math.pi * bore[i] ** 2 / 4
        speed = max(abs(flow[i]) / area, 1e-6)
        factor = darcy_factor(speed * bore[i] / viscosity[i], roughness[i] / bore[i], zones)
        result[i] = factor * speed / (2 * GRAVITY * bore[i] * area)
    return result
