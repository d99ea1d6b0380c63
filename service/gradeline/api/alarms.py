"""Serves alarms and the audit trail, and takes what dispatchers do with an alarm."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from gradeline.alarms import life_cycle
from gradeline.alarms.alarm import LONGEST_NOTE, Alarm, AlarmState, Verdict
from gradeline.api.access import Dispatcher
from gradeline.api.common import (
    LARGEST_NUMBER,
    NO_NUL,
    AlarmId,
    Cursor,
    Filter,
    Moment,
    Page,
    PageLimit,
    ThisWorker,
    alarm_with,
    found,
    page_of,
    page_of_json,
    position_of,
)
from gradeline.store import alarm_queries, audit
from gradeline_models.detection.results import Kind

router = APIRouter()
_GATHER_S_A_LINE, _LONGEST_GATHER_S = 0.0001, 0.1  # with many lines, each dashboard's own query would slow detection
Reason = Annotated[str, Field(min_length=1, max_length=LONGEST_NOTE, pattern=NO_NUL)]


class Remark(BaseModel):
    """An optional note on a step."""

    model_config = ConfigDict(str_strip_whitespace=True)
    note: str = Field(default="", max_length=LONGEST_NOTE, pattern=NO_NUL)


class Note(Remark):
    """A note for an alarm's timeline."""

    note: Reason


class Shelving(BaseModel):
    """Why an alarm is shelved, and for how long."""

    model_config = ConfigDict(str_strip_whitespace=True)
    reason: Reason
    duration_s: float = Field(ge=1, le=86_400)


class Closing(Remark):
    """The verdict with which an alarm is closed."""

    verdict: Verdict


@router.get("/alarms", response_model=Page[Alarm])
async def list_alarms(
    request: Request,
    runtime: ThisWorker,
    line: Filter = None,
    kind: Kind | None = None,
    state: Annotated[list[AlarmState] | None, Query()] = None,
    is_open: Annotated[bool | None, Query(alias="open")] = None,
    acknowledged: bool | None = None,
    period_id: Annotated[int | None, Query(ge=1, le=LARGEST_NUMBER)] = None,
    start: Moment | None = None,
    end: Moment | None = None,
    limit: PageLimit = 100,
    cursor: Cursor = None,
) -> Response:
    """Lists alarms, newest first. `start` and `end` bound `raised_at`."""
    time_range = (start.timestamp() if start else None, end.timestamp() if end else None)
    equal = {"line": line, "kind": kind, "is_open": is_open, "is_acknowledged": acknowledged, "period_id": period_id}

    def page() -> bytes:
        rows = alarm_queries.newest(runtime.database, limit + 1, position_of(cursor), state or (), time_range, **equal)
        next_cursor = rows[limit - 1].position if rows[limit:] else None
        return bytes(page_of_json([row.document for row in rows[:limit]], next_cursor).body)

    gather_s = min(_GATHER_S_A_LINE * len(runtime.overview.lines), _LONGEST_GATHER_S)
    body = await request.app.state.alarm_pages.read(request.scope["query_string"], page, gather_s)
    return Response(body, media_type="application/json")


@router.get("/changes", response_model=Page[Alarm])
def list_changes(runtime: ThisWorker, cursor: Cursor = None, limit: PageLimit = 500) -> Response:
    """Lists the alarms changed since the cursor. Poll with `next_cursor`.

    Without a cursor, it lists all but the cleared and the closed.
    """
    return page_of_json(*alarm_queries.changes(runtime.database, position_of(cursor), limit))


@router.get("/alarms/{alarm_id}")
def get_alarm(runtime: ThisWorker, alarm_id: AlarmId) -> Alarm:
    """Gives one alarm."""
    return alarm_with(runtime, alarm_id)


@router.get("/alarms/{alarm_id}/timeline")
def get_timeline(
    runtime: ThisWorker, alarm_id: AlarmId, limit: PageLimit = 500, cursor: Cursor = None
) -> Page[audit.Event]:
    """Lists an alarm's audit entries, newest first."""
    return audit_page(runtime, limit, cursor, alarm_id=alarm_with(runtime, alarm_id).id)


@router.post("/alarms/{alarm_id}/acknowledge")
def acknowledge(runtime: ThisWorker, user: Dispatcher, alarm_id: AlarmId, body: Remark | None = None) -> Alarm:
    """Acknowledges an alarm. The first acknowledgement stands; the note of a later one goes to the timeline."""
    note = body.note if body else ""
    return found(
        runtime.alarm_writer.act(
            alarm_id,
            user.name,
            "acknowledged",
            note,
            lambda a: life_cycle.acknowledged(a, datetime.now(UTC), user.name, note),
        )
    )


@router.post("/alarms/{alarm_id}/shelve")
def shelve(runtime: ThisWorker, user: Dispatcher, alarm_id: AlarmId, body: Shelving) -> Alarm:
    """Keeps an alarm from calling for a time. A rupture cannot be shelved."""
    until = datetime.now(UTC) + timedelta(seconds=body.duration_s)
    return found(
        runtime.alarm_writer.act(alarm_id, user.name, "shelved", body.reason, lambda a: life_cycle.shelved(a, until))
    )


@router.post("/alarms/{alarm_id}/unshelve")
def unshelve(runtime: ThisWorker, user: Dispatcher, alarm_id: AlarmId, body: Remark | None = None) -> Alarm:
    """Ends an alarm's shelving."""
    return found(
        runtime.alarm_writer.act(alarm_id, user.name, "unshelved", body.note if body else "", life_cycle.unshelved)
    )


@router.post("/alarms/{alarm_id}/close")
def close(runtime: ThisWorker, user: Dispatcher, alarm_id: AlarmId, body: Closing) -> Alarm:
    """Closes an alarm with a verdict.

    No verdict makes a baseline: a loss that goes on shows in its line's `closed_loss_m3h`, and may call again.
    """

    def step(alarm: Alarm) -> Alarm:
        return life_cycle.closed(alarm, datetime.now(UTC), user.name, body.verdict, body.note)

    return found(
        runtime.alarm_writer.act(alarm_id, user.name, "closed", f"Verdict: {body.verdict}. {body.note}".strip(), step)
    )


@router.post("/alarms/{alarm_id}/notes")
def add_note(runtime: ThisWorker, user: Dispatcher, alarm_id: AlarmId, body: Note) -> Alarm:
    """Adds a note to an alarm's timeline."""
    return found(runtime.alarm_writer.act(alarm_id, user.name, "noted", body.note, lambda alarm: alarm))


@router.get("/audit")
def list_audit(
    runtime: ThisWorker, line: Filter = None, actor: Filter = None, limit: PageLimit = 100, cursor: Cursor = None
) -> Page[audit.Event]:
    """Lists who did what, newest first."""
    return audit_page(runtime, limit, cursor, line=line, actor=actor)


def audit_page(runtime: ThisWorker, limit: int, cursor: str | None, **equal: str | None) -> Page[audit.Event]:
    """Gives one page of the audit entries whose columns have these values."""
    events = audit.newest(runtime.database, limit + 1, position_of(cursor), **equal)
    return page_of(events, limit, lambda event: event.position)
