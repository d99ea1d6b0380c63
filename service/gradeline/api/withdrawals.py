"""Records withdrawal tests, and serves them and their reports."""

import time
from datetime import UTC, datetime
from typing import Annotated, Self

from fastapi import APIRouter, HTTPException
from fastapi.responses import HTMLResponse
from pydantic import ConfigDict, Field, model_validator

from gradeline.alarms.alarm import LONGEST_NOTE
from gradeline.alarms.withdrawals import Draw, Withdrawal, WithdrawalRecord, rate_of
from gradeline.api.access import Dispatcher
from gradeline.api.alarms import Reason
from gradeline.api.common import (
    NO_NUL,
    Cursor,
    Filter,
    Moment,
    Page,
    PageLimit,
    RecordId,
    ThisWorker,
    line_named,
    page_of,
    position_of,
)
from gradeline.api.reports import Zone
from gradeline.reports.withdrawal import readings_before, trends_around, withdrawal_report
from gradeline.store import alarm_queries, audit, descriptions, withdrawals
from gradeline.unit_systems import SystemName
from gradeline.worker.runtime import Runtime
from gradeline_models.errors import InputError
from gradeline_models.line import Line

router = APIRouter()
_SHORTEST_S, _LONGEST_S = 1, 2 * 86_400  # anything longer is a slip in a date


class StatedDraw(Draw):
    """A draw as it is posted."""

    model_config = ConfigDict(str_strip_whitespace=True, extra="forbid", allow_inf_nan=False)
    started_at: Moment
    ended_at: Moment
    volume_m3: float = Field(ge=1e-6, le=1e6)
    method: Reason
    reason: Reason
    remarks: str = Field(default="", max_length=LONGEST_NOTE, pattern=NO_NUL)
    alarm_id: Annotated[str, Field(min_length=1, max_length=200, pattern=NO_NUL)] | None = None

    @model_validator(mode="after")
    def _has_a_duration(self) -> Self:
        if not _SHORTEST_S <= (self.ended_at - self.started_at).total_seconds() <= _LONGEST_S:
            raise ValueError("ended_at must lie after started_at, by two days at most")
        return self


@router.post("/lines/{name}/withdrawals", status_code=201)
def record_withdrawal(runtime: ThisWorker, user: Dispatcher, name: str, body: StatedDraw) -> Withdrawal:
    """Records a draw that has ended. The line need not have been under test."""
    line = line_named(runtime, name)
    record = _record_of(runtime, line, body, user.name)
    digest = descriptions.save(runtime.database, line)
    return get_withdrawal(runtime, withdrawals.add(runtime.database, record, digest))


@router.get("/withdrawals")
def list_withdrawals(
    runtime: ThisWorker, line: Filter = None, limit: PageLimit = 100, cursor: Cursor = None
) -> Page[Withdrawal]:
    """Lists withdrawal tests, newest first."""
    found = withdrawals.newest(runtime.database, limit + 1, position_of(cursor), line)
    return page_of(found, limit, lambda withdrawal: withdrawal.id)


@router.get("/withdrawals/{withdrawal_id}")
def get_withdrawal(runtime: ThisWorker, withdrawal_id: RecordId) -> Withdrawal:
    """Gives one withdrawal test, with its outcome."""
    if (withdrawal := withdrawals.one(runtime.database, withdrawal_id)) is None:
        raise HTTPException(404, "there is no such withdrawal test")
    return withdrawal


@router.post("/withdrawals/{withdrawal_id}/amend")
def amend_withdrawal(runtime: ThisWorker, user: Dispatcher, withdrawal_id: RecordId, body: StatedDraw) -> Withdrawal:
    """Corrects a test's record. Takes the whole statement again."""
    before = get_withdrawal(runtime, withdrawal_id)
    record = _record_of(runtime, _line_of(runtime, before), body, user.name)
    if record.started_at == before.started_at and any(reading.value is not None for reading in before.readings):
        record.readings = before.readings  # their samples may be gone by now
    withdrawals.amend(runtime.database, before, record)
    return get_withdrawal(runtime, withdrawal_id)


@router.get("/withdrawals/{withdrawal_id}/report", response_class=HTMLResponse)
def get_withdrawal_report(
    runtime: ThisWorker, withdrawal_id: RecordId, zone: Zone, units: SystemName | None = None
) -> str:
    """Gives the printable report of one test. Without `units`, it is in those of the line file."""
    withdrawal = get_withdrawal(runtime, withdrawal_id)
    line, database = _line_of(runtime, withdrawal), runtime.database
    trends = trends_around(runtime.engine.history, line, withdrawal, runtime.settings.clock_tolerance_s)
    start, end = withdrawal.started_at.timestamp(), withdrawal.ended_at.timestamp()
    alarms = alarm_queries.during(database, start, end, withdrawal.line)
    timeline = audit.newest(database, None, alarm_id=withdrawal.detection.alarm_id) if withdrawal.detection else []
    shown = line.model_copy(update={"units": units or line.units})
    return withdrawal_report(shown, withdrawal, alarms, trends, timeline[::-1], zone)


def _line_of(runtime: Runtime, withdrawal: Withdrawal) -> Line:
    """Gives the line as it was described when the test was recorded."""
    return descriptions.of_withdrawal(runtime.database, withdrawal.id) or line_named(runtime, withdrawal.line)


def _record_of(runtime: Runtime, line: Line, draw: Draw, actor: str) -> WithdrawalRecord:
    now, tolerance_s = time.time(), runtime.settings.clock_tolerance_s
    first_km, last_km = line.km_at(0.0), line.km_at(line.length_m)
    if not first_km <= draw.km <= last_km:
        raise InputError(f"km: {draw.km:g} is not on the line, which runs from km {first_km:g} to {last_km:g}")
    if draw.ended_at.timestamp() > now + tolerance_s:
        raise InputError("ended_at: it lies in the future; record a draw once it has ended, and check the time zone")
    if draw.alarm_id:
        alarm = alarm_queries.one(runtime.database, draw.alarm_id)
        if not (alarm and alarm.is_loss and alarm.line == line.name and alarm.raised_at >= draw.started_at):
            raise InputError("alarm_id: it must be a loss alarm of this line that was raised after the draw began")
    return WithdrawalRecord(
        **dict(draw),
        line=line.name,
        recorded_at=datetime.fromtimestamp(now, UTC),
        recorded_by=actor,
        rate_m3h=round(rate_of(draw), 3),
        percent=round(100 * rate_of(draw) / line.nominal_flow_m3h, 3),
        readings=readings_before(runtime.engine.history, line, draw, tolerance_s),
    )
