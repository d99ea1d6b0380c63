"""Lines, gradient lines and history as the API shows them."""

from datetime import UTC, datetime

from pydantic import BaseModel

from gradeline.watch import Watch
from gradeline_models.detection.results import GradientLine, InstrumentState, LineState
from gradeline_models.line import Line
from gradeline_models.units import HOUR_S


class InstrumentView(BaseModel):
    tag: str
    kind: str
    km: float
    unit: str
    state: InstrumentState
    value: float | None


class SensitivityView(BaseModel):
    rate_m3h: float
    within_s: float


class BatchView(BaseModel):
    fluid: str
    from_km: float
    to_km: float


class LineView(BaseModel):
    name: str
    from_km: float
    to_km: float
    state: LineState
    time: datetime | None
    flow_m3h: float | None
    imbalance_m3h: float | None
    sensitivity: list[SensitivityView]
    instruments: list[InstrumentView]
    batches: list[BatchView]


class GaugeView(BaseModel):
    tag: str
    km: float
    head_m: float | None
    deviation_m: float | None


class GradientView(BaseModel):
    time: datetime
    km: list[float]
    elevation_m: list[float]
    modelled_head_m: list[float]
    gauges: list[GaugeView]


class HistoryPoint(BaseModel):
    time: datetime
    value: float | None
    low: float | None
    high: float | None


def line_view(watch: Watch) -> LineView:
    line, status, sees = watch.line, watch.status, watch.state != "blind"
    return LineView(
        name=line.name,
        from_km=line.km_at(0.0),
        to_km=line.km_at(line.length_m),
        state=watch.state,
        time=datetime.fromtimestamp(status.time, UTC) if status.time else None,
        flow_m3h=status.flow_m3s * HOUR_S if sees and status.flow_m3s is not None else None,
        imbalance_m3h=status.imbalance_m3s * HOUR_S if sees and status.imbalance_m3s is not None else None,
        sensitivity=[
            SensitivityView(rate_m3h=s.rate_m3s * HOUR_S, within_s=s.within_s) for s in status.sensitivity if sees
        ],
        instruments=[
            InstrumentView(
                **item.model_dump(include={"tag", "kind", "km", "unit"}),
                state="missing" if watch.is_silent else seen.state,
                value=None if watch.is_silent or seen.value is None else item.from_si(seen.value),
            )
            for item, seen in zip(line.instruments, status.instruments, strict=True)
        ],
        batches=[
            BatchView(fluid=b.fluid, from_km=line.km_at(b.from_m), to_km=line.km_at(b.to_m)) for b in status.batches
        ],
    )


def gradient_view(line: Line, gradient: GradientLine) -> GradientView:
    return GradientView(
        time=datetime.fromtimestamp(gradient.time, UTC),
        km=line.km_at(gradient.x_m).tolist(),
        elevation_m=gradient.elevation_m.tolist(),
        modelled_head_m=gradient.head_m.tolist(),
        gauges=[
            GaugeView(tag=g.tag, km=line.km_at(g.x_m), head_m=g.head_m, deviation_m=g.deviation_m)
            for g in gradient.gauges
        ],
    )
