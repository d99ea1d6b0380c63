"""Describes lines and gradient lines as the API shows them."""

from collections.abc import Collection, Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from gradeline.alarms.periods import Period
from gradeline_models.detection.results import (
    ClosedLoss,
    GradientLine,
    InstrumentState,
    LineState,
    MethodName,
    MethodState,
    MethodStatus,
    Sensitivity,
    Status,
)
from gradeline_models.line import Line, Side
from gradeline_models.units import GRAVITY, HOUR_S

_PROFILE_POINTS = 1000
_WHILE_BLIND = "The line is blind."


class ClosedRates(NamedTuple):
    """The total rates of a line's closed losses: those not accepted as baseline, and those that are."""

    closed_m3h: float | None = None
    accepted_m3h: float | None = None


class InstrumentView(BaseModel):
    """One instrument, with its newest value and its state."""

    tag: str
    kind: str
    km: float
    unit: str
    state: InstrumentState
    value: float | None
    side: Side | None = None  # of a gauge at a station, a block valve or an end


class SensitivityView(BaseModel):
    """The smallest leak that would be found within a time."""

    rate_m3h: float
    within_s: float


class MethodView(BaseModel):
    """How one method of detection stands."""

    name: MethodName
    state: MethodState
    says: str  # why it waits, or how it failed
    sensitivity: list[SensitivityView]


class BatchView(BaseModel):
    """Where one liquid lies in the line."""

    fluid: str
    from_km: float
    to_km: float


class LineSummary(BaseModel):
    """How a line stands now."""

    name: str
    state: LineState
    scan_s: float | None = None
    time: datetime | None = None  # of the newest frame
    heard_at: datetime | None = None  # when a usable sample last arrived, by the service's clock
    flow_m3h: float | None = None
    imbalance_m3h: float | None = None
    sensitivity: list[SensitivityView] = []
    closed_loss_m3h: float | None = None  # of losses whose alarms were closed, until the line is seen to be tight
    accepted_loss_m3h: float | None = None  # of those that were accepted as baseline
    period: Period | None = None  # of maintenance or test, that is running now


class LineDetail(LineSummary):
    """How a line stands now, with its instruments, methods and contents."""

    from_km: float
    to_km: float
    nominal_flow_m3h: float
    instruments: list[InstrumentView]
    batches: list[BatchView] = []
    methods: list[MethodView] = []
    pigs_km: list[float] = []


class ValveView(BaseModel):
    """Where a block valve stands."""

    name: str
    km: float


class StationView(BaseModel):
    """Where a pump station stands."""

    name: str
    km: float


class ProfileView(BaseModel):
    """A line's elevation and allowable head along its length, with its valves and stations."""

    km: list[float]
    elevation_m: list[float]
    allowable_head_m: list[float | None]
    valves: list[ValveView]
    stations: list[StationView]


class GaugeView(BaseModel):
    """One gauge's head, and how far that is from the modelled one."""

    tag: str
    km: float
    head_m: float | None
    deviation_m: float | None


class GradientView(BaseModel):
    """The modelled leak-free head line, with the gauges.

    A station's km stands twice: for its suction, and then for its discharge.
    """

    time: datetime
    km: list[float]
    elevation_m: list[float]
    modelled_head_m: list[float]
    gauges: list[GaugeView]


class LineSnapshot(NamedTuple):
    """What is known of a line at one moment. By default, that of a line which nobody watches.

    A blind line shows no figures, since its last ones would pass for the present. Closed losses stay.
    """

    line: Line
    closed: ClosedRates
    status: Status | None = None
    heard_at: float | None = None
    is_blind: bool = True
    out_of_service: Collection[int] = ()

    @property
    def live(self) -> Status | None:
        return None if self.is_blind else self.status

    def instrument_states(self) -> list[InstrumentState]:
        live = self.live
        return [
            "out_of_service" if column in self.out_of_service else live.instruments[column].state if live else "missing"
            for column in range(len(self.line.tags))
        ]

    def methods(self) -> list[MethodStatus]:
        return [
            method if self.live or method.state == "failed" else MethodStatus(method.name, "waiting", _WHILE_BLIND)
            for method in (self.status.methods if self.status else ())
        ]


def line_summary(snapshot: LineSnapshot) -> LineSummary:
    """Gives how a line stands."""
    status, live = snapshot.status, snapshot.live
    return LineSummary(
        name=snapshot.line.name,
        scan_s=snapshot.line.scan_s,
        state=live.state if live else "blind",
        time=_moment(status.time if status else None),
        heard_at=_moment(snapshot.heard_at),
        flow_m3h=_hourly(live.flow_m3s if live else None),
        imbalance_m3h=_hourly(live.imbalance_m3s if live else None),
        sensitivity=_sensitivity(live.sensitivity if live else ()),
        closed_loss_m3h=snapshot.closed.closed_m3h,
        accepted_loss_m3h=snapshot.closed.accepted_m3h,
    )


def line_detail(snapshot: LineSnapshot) -> LineDetail:
    """Gives the same with the line's instruments, methods and contents."""
    line, status, live = snapshot.line, snapshot.status, snapshot.live
    values = [each.value for each in live.instruments] if live else [None] * len(line.tags)
    return LineDetail(
        **dict(line_summary(snapshot)),
        from_km=line.km_at(0.0),
        to_km=line.km_at(line.length_m),
        nominal_flow_m3h=line.nominal_flow_m3h,
        instruments=[
            InstrumentView(
                tag=item.tag,
                kind=item.kind,
                km=item.km,
                unit=item.shown.unit,
                state=state,
                value=None if value is None else item.shown.from_si(value),
                side=item.side,
            )
            for item, state, value in zip(line.instruments, snapshot.instrument_states(), values, strict=True)
        ],
        batches=[
            BatchView(fluid=batch.fluid, from_km=line.km_at(batch.from_m), to_km=line.km_at(batch.to_m))
            for batch in (status.batches if status else ())
        ],
        methods=[
            MethodView(name=each.name, state=each.state, says=each.says, sensitivity=_sensitivity(each.sensitivity))
            for each in snapshot.methods()
        ],
        pigs_km=[round(line.km_at(x), 3) for x in (status.pigs_m if status else ())],
    )


def closed_rates_of(losses: Sequence[ClosedLoss]) -> ClosedRates:
    """Sums the rates of a line's closed losses."""
    groups = ([loss.rate_m3s for loss in losses if loss.accepted == accepted] for accepted in (False, True))
    return ClosedRates(*(_hourly(sum(rates)) if rates else None for rates in groups))


def profile_view(line: Line) -> ProfileView:
    """Gives a line's profile. The allowable head is in metres of the heaviest fluid, for which it is lowest."""
    x = np.linspace(0, line.length_m, _PROFILE_POINTS)
    elevation, weight = line.elevation_at(x), GRAVITY * max(fluid.density_kg_m3 for fluid in line.fluids)
    return ProfileView(
        km=line.km_at(x).round(4).tolist(),
        elevation_m=elevation.round(2).tolist(),
        allowable_head_m=[
            pipe.max_pressure_kpa and round(z + 1000 * pipe.max_pressure_kpa / weight, 2)
            for pipe, z in zip(line.pipes_at(x), elevation.tolist(), strict=True)
        ],
        valves=[ValveView(name=valve.name, km=valve.km) for valve in line.valves],
        stations=[StationView(name=station.name, km=station.km) for station in line.stations],
    )


def gradient_view(line: Line, gradient: GradientLine) -> GradientView:
    """Gives a gradient line with its places in km."""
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


def _sensitivity(offers: Iterable[Sensitivity]) -> list[SensitivityView]:
    return [SensitivityView(rate_m3h=round(each.rate_m3s * HOUR_S, 3), within_s=each.within_s) for each in offers]


def _moment(seconds: float | None) -> datetime | None:
    return datetime.fromtimestamp(seconds, UTC) if seconds else None


def _hourly(flow_m3s: float | None) -> float | None:
    return None if flow_m3s is None else round(flow_m3s * HOUR_S, 3)
