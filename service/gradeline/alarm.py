"""The alarm as users see it: the same object in replay, the API and webhooks."""

from datetime import UTC, datetime
from hashlib import sha256

from pydantic import BaseModel

from gradeline_models.detection.results import Finding, Kind
from gradeline_models.line import Line
from gradeline_models.units import HOUR_S


class AlarmEvidence(BaseModel):
    method: str
    says: str
    km: float | None = None
    rate_m3h: float | None = None


class Alarm(BaseModel):
    id: str
    line: str
    kind: Kind
    summary: str
    raised_at: datetime
    ended_at: datetime | None = None
    acknowledged_at: datetime | None = None
    tag: str | None = None
    onset_at: datetime | None = None
    km: float | None = None
    km_low: float | None = None
    km_high: float | None = None
    rate_m3h: float | None = None
    volume_m3: float | None = None
    pressure_kpa: float | None = None
    evidence: list[AlarmEvidence] = []


def alarm_from(line: Line, finding: Finding) -> Alarm:
    """The id follows from the data alone, so a finding met again after a restart is the same alarm."""

    def km(x: float | None) -> float | None:
        return None if x is None else round(line.km_at(x), 3)

    def scaled(value: float | None, factor: float) -> float | None:
        return None if value is None else round(value * factor, 3)

    def moment(seconds: float | None) -> datetime | None:
        return None if seconds is None else datetime.fromtimestamp(seconds, UTC)

    return Alarm(
        id=sha256(f"{line.name}\n{finding.raised_at:.3f}\n{finding.number}".encode()).hexdigest()[:16],
        line=line.name,
        kind=finding.kind,
        summary=finding.summary,
        raised_at=datetime.fromtimestamp(finding.raised_at, UTC),
        ended_at=moment(finding.ended_at),
        tag=finding.tag,
        onset_at=moment(finding.onset_at),
        km=km(finding.x_m),
        km_low=km(finding.x_low_m),
        km_high=km(finding.x_high_m),
        rate_m3h=scaled(finding.rate_m3s, HOUR_S),
        volume_m3=scaled(finding.volume_m3, 1),
        pressure_kpa=scaled(finding.pressure_pa, 1e-3),
        evidence=[
            AlarmEvidence(method=item.method, says=item.says, km=km(item.x_m), rate_m3h=scaled(item.rate_m3s, HOUR_S))
            for item in finding.evidence
        ],
    )
