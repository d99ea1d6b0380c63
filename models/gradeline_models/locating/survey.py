"""Runs every published method that a line's instruments allow on a before-and-after pair of readings."""

from collections.abc import Iterator

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.results import Evidence
from gradeline_models.fluid import bulk_modulus_in
from gradeline_models.line import Line
from gradeline_models.locating import methods
from gradeline_models.steady import SteadyLine, pump_head
from gradeline_models.thermal import fit_heat_transfer
from gradeline_models.units import HOUR_S

_GAUGE_SIGNAL_PA = 2000.0
_Answer = tuple[str, float | None, float | None]


def locate(line: Line, before: Floats, after: Floats, seconds_apart: float | None = None) -> list[Evidence]:
    """Readings are SI, in the order of `line.tags`, NaN where absent; `before` is steady and leak-free.

    Each method sees the change from `before`, laid on the modelled line, so offsets and model error cancel.
    """
    pair = _Pair(line, before, after)
    if not pair.flow > 0.05 * line.nominal_flow_m3s:
        return []
    found = []
    for method, x, rate in [*pair.balance(seconds_apart), *pair.by_meters(), *pair.by_gauges()]:
        says = [] if rate is None else [f"{rate * HOUR_S:.1f} m³/h is missing"]
        if x is not None:
            says.append(f"the loss is at km {line.km_at(x):.1f}")
        found.append(Evidence(method, (" and ".join(says) or "no loss can be placed").capitalize() + ".", x, rate))
    return found


class _Pair:
    def __init__(self, line: Line, before: Floats, after: Floats) -> None:
        self.line, self.length = line, line.length_m
        places = np.array([line.x_at(item.km) for item in line.instruments])

        def usable(kind: str) -> list[int]:
            kinds = [item.kind for item in line.instruments]
            return [c for c in np.argsort(places).tolist() if kinds[c] == kind and np.isfinite(before[c] + after[c])]

        gauges = list({places[c]: c for c in usable("pressure")}.values())
        meters, thermometers = usable("flow"), usable("temperature")
        self.flow = float(before[meters].mean()) if meters else line.nominal_flow_m3s
        inlet_c = float(before[thermometers[0]]) if thermometers and places[thermometers[0]] == 0 else None
        fitted = None
        if inlet_c is not None:
            fitted = fit_heat_transfer(line, self.flow, inlet_c, places[thermometers[-1]], before[thermometers[-1]])
        self.steady = steady = SteadyLine(line, inlet_c, fitted)
        self.x = places[gauges]
        self.change = (after - before)[gauges] / steady.weight
        self.friction = 1.0
        if len(gauges) > 1:
            heads = before[gauges] / steady.weight + line.elevation_at(self.x)
            if not meters:
                self.flow = steady.flow_for(heads[0] - heads[-1], self.x[0], self.x[-1])
            elif self.flow > 0:
                self.friction = (heads[0] - heads[-1]) / steady.loss_between(self.flow, self.x[0], self.x[-1])
        if self.friction <= 0:
            self.flow = 0.0
        self.head = self.change - np.interp(self.x, steady.x, self.loss(self.flow))
        self.inflow = self.outflow = None
        for column in meters:
            flow = float(self.flow * after[column] / before[column]) if before[column] > 0 else None
            if places[column] <= 0.01 * self.length:
                self.inflow = flow
            elif places[column] >= 0.99 * self.length:
                self.outflow = flow
        self.branched = any(
            item.kind in ("offtake", "injection") and not max(abs(before[c]), abs(after[c])) < 0.002 * self.flow
            for c, item in enumerate(line.instruments)
        )
        self.branch_change = sum(after[c] - before[c] for c in usable("offtake"))
        self.branch_change -= sum(after[c] - before[c] for c in usable("injection"))
        self.has_ends = len(gauges) > 1 and self.x[-1] - self.x[0] >= 0.99 * self.length
        self.one_bore = np.ptp([pipe.bore_m for pipe in line.pipes]) < 0.002 and line.thermal is None

    def loss(self, flow: float) -> Floats:
        return self.friction * self.steady.head_loss(flow)

    def gradient(self, flow: float) -> float:
        return float(self.loss(flow)[-1] / self.length)

    def flow_between(self, first: int, last: int) -> float:
        return self.steady.flow_for((self.head[first] - self.head[last]) / self.friction, self.x[first], self.x[last])

    def crossing(self, inflow: float, outflow: float) -> float | None:
        backward = self.head[-1] + self.loss(outflow)[-1] - self.loss(outflow)
        return methods.head_line_crossing(self.steady.x, self.head[0] - self.loss(inflow), backward)

    def balance(self, seconds_apart: float | None) -> Iterator[_Answer]:
        if self.inflow is None or self.outflow is None:
            return
        pipe = self.line.pipes[0]
        rising = self.change.mean() * self.steady.weight / seconds_apart if seconds_apart and len(self.x) else 0.0
        volume, modulus = self.length * np.pi * pipe.bore_m**2 / 4, bulk_modulus_in(self.line.fluids[0], pipe)
        rate = methods.compensated_balance(self.inflow, self.outflow + self.branch_change, volume, modulus, rising)
        yield "compensated balance", None, float(rate)

    def by_meters(self) -> Iterator[_Answer]:
        inflow, outflow, pump = self.inflow, self.outflow, self.line.pump
        if inflow is None or outflow is None or self.branched:
            return
        if self.has_ends:
            yield "head lines from both meters", self.crossing(inflow, outflow), inflow - outflow
        if pump and self.one_bore:
            shifted = pump_head(pump, inflow) - pump_head(pump, self.flow)
            lost = self.gradient(self.flow) * self.length
            outlet = self.head[-1] if self.has_ends else -lost
            x = methods.pump_head_shift(self.length, shifted, outlet, self.gradient(inflow), self.gradient(outflow))
            yield "pump head shift", x, inflow - outflow
            power = np.log(self.gradient(1.01 * self.flow) / self.gradient(self.flow)) / np.log(1.01)
            # The method takes the pump curve in the friction's power of Q, so match its slope at this flow.
            stiffness = (pump_head(pump, 0) - pump_head(pump, self.flow)) * 2 / power / lost
            share = methods.flow_ratios(self.flow, inflow, outflow, stiffness, 2 - power)
            yield "flow ratios", None if share is None else share * self.length, inflow - outflow

    def by_gauges(self) -> Iterator[_Answer]:
        if not self.has_ends or len(self.x) < 3 or self.branched:
            return
        inflow = self.flow_between(0, 1) if self.inflow is None else self.inflow
        kink = np.interp(self.x, self.x[[0, -1]], self.change[[0, -1]]) - self.change
        if kink.max() * self.steady.weight >= _GAUGE_SIGNAL_PA:
            gauge = min(int(kink.argmax()) + 1, len(self.x) - 2)  # the first that is surely past the leak
            outflow = self.flow_between(gauge, -1)
            if self.one_bore:
                ends = self.length, self.head[0], self.gradient(inflow)
                x = methods.gauge_crossing(*ends, self.x[gauge], self.head[gauge], self.head[-1])
                yield "gauge against the modelled line", x, inflow - outflow
            else:
                yield "head lines from a gauge", self.crossing(inflow, outflow), inflow - outflow
        if self.one_bore and len(self.x) >= 4:
            changes = np.diff(kink) / np.diff(self.x)  # of the gradient, with the shift of the end heads taken out
            per_flow = (self.gradient(1.01 * self.flow) - self.gradient(self.flow)) / (0.01 * self.flow)
            yield (
                "base segments",
                *(methods.base_segments(self.length, changes[0], changes[-1], per_flow) or (None, None)),
            )
