"""Reads alarms. Pages stay JSON text, so that polling costs no parsing."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, get_args

import sqlalchemy as sa

from gradeline.alarm import Alarm, State
from gradeline.store.database import Database
from gradeline.store.tables import alarms, events, out_of_service

_STANDING = alarms.c.state.in_([state for state in get_args(State) if state not in ("cleared", "closed")])


def one(database: Database, alarm_id: str) -> Alarm | None:
    return next(iter(_parsed(database, alarms.c.id == alarm_id)), None)


def open_on(database: Database, line: str) -> list[Alarm]:
    return _parsed(database, alarms.c.line == line, alarms.c.is_open)


def in_states_or_changed(database: Database, states: Sequence[str], since: float) -> list[Alarm]:
    """Unordered, so that each half of the condition can use its index."""
    query = sa.select(alarms.c.document).where(sa.or_(alarms.c.state.in_(states), alarms.c.changed_at > since))
    return [Alarm.model_validate_json(row.document) for row in database.rows(query)]


def during(database: Database, start: float, end: float) -> list[Alarm]:
    """Those that were open at some time in the period."""
    return _parsed(database, alarms.c.raised_at < end, sa.or_(alarms.c.is_open, alarms.c.ended_at >= start))


def first_times(database: Database, actions: Sequence[str], start: float, end: float) -> dict[str, float]:
    """For each alarm raised in the period, when one of these first happened to it, by the wall clock."""
    query = sa.select(events.c.alarm_id, sa.func.min(events.c.at)).join(alarms, alarms.c.id == events.c.alarm_id)
    query = query.where(events.c.action.in_(actions), alarms.c.raised_at.between(start, end))
    return dict(database.rows(query.group_by(events.c.alarm_id)))


def newest(
    database: Database,
    limit: int,
    before: int | None = None,
    states: Sequence[str] = (),
    period: tuple[float | None, float | None] = (None, None),
    **equal: object,
) -> Sequence[Any]:
    """Rows of position and document."""
    query = sa.select(*alarms.c["position", "document"])
    query = query.where(*(alarms.c[key] == value for key, value in equal.items() if value is not None))
    if before is not None:
        query = query.where(alarms.c.position < before)
    if states:
        query = query.where(alarms.c.state.in_(states))
    if period[0] is not None:
        query = query.where(alarms.c.raised_at >= period[0])
    if period[1] is not None:
        query = query.where(alarms.c.raised_at < period[1])
    return database.rows(query.order_by(alarms.c.position.desc()).limit(limit))


def changes(database: Database, since: int | None, limit: int) -> tuple[list[str], int]:
    """Documents changed after a cursor, and the next cursor. Without one, those that still need somebody."""
    latest = database.counter("alarms")
    if since == latest:
        return [], latest
    wanted = _STANDING if since is None or since > latest else alarms.c.change > since  # ahead: after a restore
    query = sa.select(*alarms.c["change", "document"]).where(wanted, alarms.c.change <= latest)
    rows = database.rows(query.order_by(alarms.c.change).limit(limit))
    return [row.document for row in rows], rows[-1].change if len(rows) == limit else latest


def active_counts(database: Database) -> Counter[tuple[str, str, str, bool]]:
    """By line, kind, state and whether they are open. Where nobody uses the console, the other states pile up."""
    key = alarms.c["line", "kind", "state", "is_open"]
    is_active = alarms.c.state.in_(["unacknowledged", "acknowledged", "shelved", "out_of_service"])
    rows = database.rows(sa.select(*key, sa.func.count()).where(is_active).group_by(*key))
    return Counter({(line, kind, state, is_open): count for line, kind, state, is_open, count in rows})


def open_ruptures(database: Database) -> Counter[str]:
    """Counts them by line."""
    query = sa.select(alarms.c.line).where(alarms.c.is_open == sa.true(), alarms.c.is_rupture)
    return Counter(row.line for row in database.rows(query))


def instruments_out(database: Database) -> dict[str, set[str]]:
    tags: dict[str, set[str]] = {}
    for line, tag in database.rows(out_of_service.select()):
        tags.setdefault(line, set()).add(tag)
    return tags


def _parsed(database: Database, *conditions: sa.ColumnElement[bool]) -> list[Alarm]:
    query = sa.select(alarms.c.document).where(*conditions).order_by(alarms.c.position)
    return [Alarm.model_validate_json(row.document) for row in database.rows(query)]
