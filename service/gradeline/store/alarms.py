"""Writes alarms. Each change, its audit entry and its webhooks are one transaction."""

import time
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from gradeline import life_cycle
from gradeline.alarm import Alarm
from gradeline.settings import SERVICE, Webhook
from gradeline.store import audit, outbox
from gradeline.store.database import Database, count_up
from gradeline.store.tables import alarms, out_of_service


class AlarmBook:
    """Every writer first locks the change counter, so that no two work on one alarm at once."""

    def __init__(self, database: Database, webhooks: Sequence[Webhook]) -> None:
        self._database, self._webhooks = database, webhooks

    def record(self, connection: sa.Connection, found: Iterable[Alarm]) -> None:
        """Takes what a monitor says, in the transaction of its checkpoint."""
        for alarm in found:
            row = _locked_row(connection, alarm.id)
            if row is None:
                self._raise(connection, alarm)
            elif row.is_open:
                self._refine(connection, row, alarm)

    def act(self, alarm_id: str, actor: str, action: str, note: str, step: Callable[[Alarm], Alarm]) -> Alarm | None:
        """None if there is no such alarm. A step that changes nothing leaves only its note."""
        with self._database.transaction() as connection:
            if (row := _locked_row(connection, alarm_id)) is None:
                return None
            before = Alarm.model_validate_json(row.document)
            after = step(before)
            if after != before:
                _update(connection, after, to_dismiss=row.to_dismiss or (row.is_open and after.ended_at is not None))
                self._announce(connection, after, actor, action, note)
            elif note and actor != SERVICE:
                audit.add(connection, actor, "noted", note, after.line, alarm_id)
            return after

    def set_service(self, line: str, tag: str, is_out: bool, actor: str, note: str) -> None:
        """Takes an instrument out of service or back, and its open alarms with it."""
        action = "out_of_service" if is_out else "in_service"
        with self._database.transaction() as connection:
            count_up(connection, "alarms")
            connection.execute(out_of_service.delete().filter_by(line=line, tag=tag))
            if is_out:
                connection.execute(out_of_service.insert().values(line=line, tag=tag))
            audit.add(connection, actor, action, f"{tag}: {note}", line)
            for row in connection.execute(
                sa.select(alarms).filter_by(line=line, kind="instrument", is_open=True)
            ).all():
                alarm = Alarm.model_validate_json(row.document)
                if alarm.tag == tag and alarm.out_of_service != is_out:
                    alarm = alarm.model_copy(update={"out_of_service": is_out})
                    _update(connection, alarm)
                    self._announce(connection, alarm, actor, action, note)

    def end_shelving(self) -> None:
        now = datetime.fromtimestamp(time.time(), UTC)

        def if_due(alarm: Alarm) -> Alarm:
            return life_cycle.recalled(alarm) if alarm.shelved_until and alarm.shelved_until <= now else alarm

        for row in self._database.rows(sa.select(alarms.c.document).filter_by(state="shelved")):
            if if_due(alarm := Alarm.model_validate_json(row.document)) != alarm:
                self.act(alarm.id, SERVICE, "unshelved", "The shelving has expired.", if_due)

    def end_for_removed_lines(self, present: Collection[str]) -> None:
        """No monitor will ever end their alarms. A loss stays open until somebody closes it."""
        ending = {"ended_at": datetime.now(UTC), "shelved_until": None}
        for row in self._database.rows(sa.select(*alarms.c["id", "line", "kind"]).where(alarms.c.is_open)):
            if row.line not in present and row.kind not in ("leak", "tap"):
                note = "Its line is no longer in the service file."
                self.act(row.id, SERVICE, "ended", note, lambda a: a if a.ended_at else a.model_copy(update=ending))

    def _raise(self, connection: sa.Connection, alarm: Alarm) -> None:
        if alarm.tag and connection.execute(out_of_service.select().filter_by(line=alarm.line, tag=alarm.tag)).first():
            alarm = alarm.model_copy(update={"out_of_service": alarm.kind == "instrument"})
        row = _columns(connection, alarm)
        first = {"id": alarm.id, "position": row["change"], "announced": row["document"], "to_dismiss": False}
        connection.execute(alarms.insert(), row | first)
        self._announce(connection, alarm, SERVICE, "raised", alarm.summary)
        if alarm.ended_at:
            self._announce(connection, alarm, SERVICE, "ended", "")

    def _refine(self, connection: sa.Connection, row: Any, found: Alarm) -> None:
        alarm = life_cycle.refined(Alarm.model_validate_json(row.document), found)
        announced = Alarm.model_validate_json(row.announced)
        news = life_cycle.news(announced, alarm) if alarm.is_loss else None
        if news or alarm.ended_at:
            alarm = life_cycle.after_news(announced, alarm)
            _update(connection, alarm, announced=alarm.model_dump_json())
            self._announce(connection, alarm, SERVICE, "ended" if alarm.ended_at else "changed", news or "")
        else:
            _update(connection, alarm)

    def _announce(self, connection: sa.Connection, alarm: Alarm, actor: str, action: str, note: str) -> None:
        audit.add(connection, actor, action, note, alarm.line, alarm.id)
        if not alarm.out_of_service or actor != SERVICE:
            receivers = [webhook.name for webhook in self._webhooks if webhook.takes(alarm)]
            outbox.add(connection, receivers, f"alarm.{action}", alarm)


def _locked_row(connection: sa.Connection, alarm_id: str) -> Any:
    count_up(connection, "alarms", 0)
    return connection.execute(sa.select(alarms).where(alarms.c.id == alarm_id)).first()


def _update(connection: sa.Connection, alarm: Alarm, **more: object) -> None:
    connection.execute(alarms.update().where(alarms.c.id == alarm.id), _columns(connection, alarm) | more)


def _columns(connection: sa.Connection, alarm: Alarm) -> dict[str, Any]:
    return {
        "line": alarm.line,
        "kind": alarm.kind,
        "state": alarm.state,
        "is_open": alarm.ended_at is None,
        "is_acknowledged": alarm.acknowledged_at is not None,
        "is_rupture": alarm.rupture,
        "raised_at": alarm.raised_at.timestamp(),
        "ended_at": alarm.ended_at.timestamp() if alarm.ended_at else None,
        "change": count_up(connection, "alarms"),
        "changed_at": time.time(),
        "document": alarm.model_dump_json(),
    }
