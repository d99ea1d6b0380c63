"""Reads alarms. Pages stay JSON text, so that polling costs no parsing."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple, get_args

import sqlalchemy as sa

from gradeline.alarms.alarm import ACTIVE_STATES, Alarm, AlarmState
from gradeline.store.database import Database, newest_first
from gradeline.store.tables import alarms, events, out_of_service

RECENT_S = 300.0  # an alarm is known for this long after it has ceased to stand
_STANDING = alarms.c.state.in_([state for state in get_args(AlarmState) if state not in ("cleared", "closed")])


class OutOfService(NamedTuple):
    """A time in which one instrument was out of service."""

    tag: str
    start: float
    end: float


def one(database: Database, alarm_id: str) -> Alarm | None:
    """Gives the alarm with this id, or None."""
    return next(iter(_parsed(database, alarms.c.id == alarm_id)), None)


def open_on(database: Database, line: str) -> list[Alarm]:
    """Gives a line's open alarms, oldest first."""
    return _parsed(database, alarms.c.line == line, alarms.c.is_open)


def followed_on(database: Database, line: str) -> list[Alarm]:
    """Gives the open ones, and those that were closed before the line's monitor has heard of it."""
    return _parsed(database, alarms.c.line == line, sa.or_(alarms.c.is_open, alarms.c.to_dismiss))


def active_or_changed(database: Database, since: float) -> list[str]:
    """Gives the documents of the alarms that stand, or have changed since a time.

    Unordered, so that each half of the condition can use its index.
    """
    query = sa.select(alarms.c.document).where(sa.or_(alarms.c.state.in_(ACTIVE_STATES), alarms.c.changed_at > since))
    return [row.document for row in database.rows(query)]


def calling_since(database: Database) -> dict[str, float]:
    """Gives, for each unacknowledged alarm, since when it has been so by the service's clock."""
    return dict(database.rows(sa.select(*alarms.c["id", "calling_since"]).where(alarms.c.calling_since.is_not(None))))


def during(database: Database, start: float, end: float, line: str | None = None) -> list[Alarm]:
    """Gives those that were open at some time between the two, on one line or on all."""
    is_on_line = sa.true() if line is None else alarms.c.line == line
    return _parsed(database, is_on_line, alarms.c.raised_at < end, sa.or_(alarms.c.is_open, alarms.c.ended_at >= start))


def first_times(database: Database, actions: Sequence[str], start: float, end: float) -> dict[str, float]:
    """Gives, for each alarm raised in the period, when one of these first happened to it, by the wall clock."""
    query = sa.select(events.c.alarm_id, sa.func.min(events.c.at)).join(alarms, alarms.c.id == events.c.alarm_id)
    query = query.where(events.c.action.in_(actions), alarms.c.raised_at.between(start, end))
    return dict(database.rows(query.group_by(events.c.alarm_id)))


def newest(
    database: Database,
    limit: int,
    before: int | None = None,
    states: Sequence[str] = (),
    time_range: tuple[float | None, float | None] = (None, None),
    **equal: object,
) -> Sequence[Any]:
    """Gives the position and document of the newest alarms that match."""
    return database.rows(_newest(limit, before, tuple(states), time_range, **equal))


@lru_cache  # dashboards ask the same again and again, and making the statement takes longer than running it
def _newest(
    limit: int,
    before: int | None,
    states: tuple[str, ...],
    time_range: tuple[float | None, float | None],
    **equal: object,
) -> sa.Executable:
    query = newest_first(alarms.c.position, limit, before, **equal).with_only_columns(*alarms.c["position", "document"])
    if states:
        query = query.where(alarms.c.state.in_(states))
    if time_range[0] is not None:
        query = query.where(alarms.c.raised_at >= time_range[0])
    if time_range[1] is not None:
        query = query.where(alarms.c.raised_at < time_range[1])
    return query


def changes(database: Database, since: int | None, limit: int) -> tuple[list[str], int]:
    """Gives the documents changed after a cursor, and the next cursor. Without one, those that still need somebody."""
    latest = database.counter("alarms")
    if since == latest:
        return [], latest
    wanted = _STANDING if since is None or since > latest else alarms.c.change > since  # ahead: after a restore
    query = sa.select(*alarms.c["change", "document"]).where(wanted, alarms.c.change <= latest)
    rows = database.rows(query.order_by(alarms.c.change).limit(limit))
    return [row.document for row in rows], rows[-1].change if len(rows) == limit else latest


def instruments_out(database: Database) -> dict[str, set[str]]:
    """Gives, by line, the tags that are out of service now."""
    tags: dict[str, set[str]] = {}
    for line, tag in database.rows(out_of_service.select()):
        tags.setdefault(line, set()).add(tag)
    return tags


def times_out_of_service(database: Database, line: str, tags: Sequence[str]) -> list[OutOfService]:
    """Gives the periods in which instruments were out of service, by the audit trail."""
    is_change = sa.and_(events.c.action.in_(("out_of_service", "in_service")), events.c.alarm_id.is_(None))
    changes = database.rows(sa.select(events).where(events.c.line == line, is_change).order_by(events.c.position))
    periods, out_now = [], instruments_out(database).get(line, ())
    for tag in tags:
        since = None
        for change in (change for change in changes if change.note.startswith(f"{tag}: ")):
            if change.action == "out_of_service":
                since = since or change.at
            elif since:
                periods.append(OutOfService(tag, since, change.at))
                since = None
        if tag in out_now:  # it was taken out for what it read before that, too
            periods.append(OutOfService(tag, -math.inf, math.inf))
    return periods


def _parsed(database: Database, *conditions: sa.ColumnElement[bool]) -> list[Alarm]:
    query = sa.select(alarms.c.document).where(*conditions).order_by(alarms.c.position)
    return [Alarm.model_validate_json(row.document) for row in database.rows(query)]
