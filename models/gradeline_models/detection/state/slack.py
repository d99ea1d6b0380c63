"""Slack flow: where the line runs part full beyond a crest, and how much vapour space that leaves."""

import numpy as np

from gradeline_models.arrays import Floats, Ints, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.model import Tick, TransientModel
from gradeline_models.units import ATMOSPHERE_PA

_NEAR_BOILING_PA = 200e3
_CREST_DOUBT_PA = 40e3  # how wrong the pressure modelled at a crest may be
_FIRST_UNREST = 0.03  # of the nominal flow
_QUICK_S, _SLOW_S, _UNREST_S = 30.0, 200.0, 600.0
_FILL_POWER = 0.4  # a part-full pipe fills to about this power of the friction gradient over the slope


class Slack:
    """The pressure below a slack stretch gives the level of the liquid there, and so the volume above it."""

    STATE = ("quick", "slow", "unrest", "crest_x")

    def __init__(self, layout: Layout, model: TransientModel) -> None:
        self._layout, self._model = layout, model
        self._boiling = max(fluid.vapour_pressure_kpa for fluid in layout.line.fluids) * 1e3 - ATMOSPHERE_PA
        self.quick, self.slow = np.zeros(layout.spans), np.zeros(layout.spans)  # each span's vapour, smoothed, m³
        self.unrest = np.zeros(layout.spans)  # how fast it has lately changed
        self.crest_x = np.nan  # of the first slack stretch

    @property
    def is_present(self) -> bool:
        return not np.isnan(self.crest_x)

    def follow(self, tick: Tick, flow: Floats, is_first: bool) -> tuple[Floats, Floats] | None:
        """The growth of each span's vapour space, m³/s, and its variance, which is 0 for a full span."""
        layout, model, seconds = self._layout, self._model, tick.seconds
        if np.isnan(model.driven).all() or (
            model.pressure.min() > self._boiling + _NEAR_BOILING_PA and not self.unrest.any()
        ):
            self.crest_x = np.nan
            return None
        span = layout.cell_span
        friction = (model.linear + model.quadratic * np.abs(flow[span])) * flow[span]
        friction *= np.minimum(np.median(model.friction_scale) / model.friction_scale, 1)[span]
        void = _void(model.pressure[layout.node_edge], layout.node_edge, friction, model.lift, self._boiling)
        volume = layout.by_span(void * layout.cell_volume)
        self.crest_x = float(layout.edge_x[(void > 0).argmax()]) if void.any() else np.nan
        if is_first:
            self.quick, self.slow = volume, volume
        self.quick = self.quick + (volume - self.quick) * min(seconds / _QUICK_S, 1)
        growth = (self.quick - self.slow) / max(_SLOW_S, seconds)
        self.slow = self.slow + growth * seconds
        self.unrest = np.maximum(self.unrest * np.exp(-seconds / _UNREST_S), np.abs(growth))
        # The column parts well before the level below it can be seen to fall.
        may_part = np.minimum.reduceat(model.pressure[1:], layout.node_edge[:-1]) < self._boiling + _CREST_DOUBT_PA
        self.unrest = np.maximum(self.unrest, (may_part & (self.slow < 1)) * _FIRST_UNREST * layout.nominal)
        gone = (volume == 0) & (self.unrest < 1e-3 * layout.nominal)
        self.quick[gone] = self.slow[gone] = self.unrest[gone] = 0
        if gone.all():
            return None
        # The level answers late, and a surge passes for a change of level: errors as large as the change, that last.
        variance = self.unrest**2 * max(_SLOW_S / seconds, 1) + (0.01 * layout.nominal) ** 2
        return growth, variance * ~gone


@kernel
def _void(node_pressure: Floats, node_edge: Ints, friction: Floats, lift: Floats, boiling: float) -> Floats:
    """The share of each cell that is vapour, from walking up each span's gradient line against the flow."""
    void = np.zeros(len(lift))
    for span in range(len(node_edge) - 1):
        first, last = node_edge[span], node_edge[span + 1]
        way = 1 if friction[first] >= 0 else -1
        pressure = node_pressure[span + 1] if way > 0 else node_pressure[span]
        for step in range(last - first):
            i = last - 1 - step if way > 0 else first + step
            fall, loss = -way * lift[i], way * friction[i]
            pressure += loss - fall
            if pressure < boiling and fall > loss:
                void[i] = min((boiling - pressure) / (fall - loss), 1.0) * (1 - (loss / fall) ** _FILL_POWER)
            pressure = max(pressure, boiling)
    return void
