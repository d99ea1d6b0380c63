"""Every read and write of the database."""

import json
import time
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.util import CommandError
from sqlalchemy.dialects import postgresql, sqlite

from gradeline.alarm import Alarm
from gradeline.tables import alarms, checkpoints, outbox, samples
from gradeline_models.errors import InputError


class Store:
    def __init__(self, database: str, receivers: Sequence[str] = ()) -> None:
        """Opens the database and brings it up to date."""
        self._receivers = receivers
        try:
            self.engine = sa.create_engine(
                database if "://" in database else sa.URL.create("sqlite", database=database), pool_pre_ping=True
            )
            with self.engine.begin() as connection:
                if connection.dialect.name == "sqlite":
                    connection.exec_driver_sql("PRAGMA journal_mode=WAL")  # readers do not wait for the writer
                config = Config(attributes={"connection": connection})
                config.set_main_option("script_location", "gradeline_migrations:.")
                command.upgrade(config, "head")
        except (sa.exc.SQLAlchemyError, CommandError, ImportError) as error:
            raise InputError(f"database: cannot be opened: {getattr(error, 'orig', error)}") from error
        self._insert = sqlite.insert if self.engine.dialect.name == "sqlite" else postgresql.insert

    def add_samples(self, rows: list[dict[str, Any]]) -> None:
        """A sample that is already stored stays as it is."""
        with self.engine.begin() as connection:
            connection.execute(self._insert(samples).on_conflict_do_nothing(), rows)

    def samples_after(self, line: str, tags: Sequence[str], start: float) -> Sequence[Any]:
        query = sa.select(samples.c.tag, samples.c.time, samples.c.value)
        return self._all(query.where(samples.c.line == line, samples.c.tag.in_(tags), samples.c.time > start))

    def history(self, line: str, tag: str, start: float, end: float, points: int | None, limit: int) -> Sequence[Any]:
        """Rows of time, mean, least and greatest: each sample, or `points` equal intervals."""
        time, value = samples.c.time, samples.c.value
        query: sa.Select[Any, Any, Any, Any] = sa.select(time, value, value, value).order_by(time)
        if points:
            width = (end - start) / points
            # PostgreSQL rounds when it casts, and SQLite may lack floor().
            interval = (time - start) / width
            bucket = sa.cast(interval, sa.Integer) if self.engine.dialect.name == "sqlite" else sa.func.floor(interval)
            query = sa.select(sa.func.min(time), sa.func.avg(value), sa.func.min(value), sa.func.max(value))
            query = query.group_by(bucket).order_by(sa.func.min(time))
        return self._all(
            query.where(samples.c.line == line, samples.c.tag == tag, time >= start, time < end).limit(limit)
        )

    def record(self, changed: Sequence[Alarm], checkpoint: tuple[str, float, bytes] | None) -> None:
        """Alarms, their webhooks and the monitor's state are written together or not at all."""
        with self.engine.begin() as connection:
            for alarm in changed:
                known = connection.execute(sa.select(alarms).where(alarms.c.id == alarm.id)).first()
                fields = {
                    "kind": alarm.kind,
                    "is_open": alarm.ended_at is None,
                    "document": alarm.model_dump(mode="json"),
                }
                if known is None:
                    connection.execute(alarms.insert().values(id=alarm.id, line=alarm.line, **fields))
                    self._announce(connection, "alarm.raised", alarm)
                if known is not None and known.is_open:
                    row = connection.execute(
                        alarms.update().where(alarms.c.id == alarm.id).values(fields).returning(alarms)
                    ).one()
                    if alarm.ended_at or alarm.kind != known.kind:
                        self._announce(connection, "alarm.ended" if alarm.ended_at else "alarm.changed", _alarm(row))
            if checkpoint:
                connection.execute(checkpoints.delete().where(checkpoints.c.line == checkpoint[0]))
                connection.execute(checkpoints.insert().values(checkpoint))

    def checkpoint(self, line: str) -> tuple[float, bytes] | None:
        rows = self._all(sa.select(checkpoints).where(checkpoints.c.line == line))
        return (rows[0].time, rows[0].state) if rows else None

    def alarm(self, alarm_id: str) -> Alarm | None:
        rows = self._all(sa.select(alarms).where(alarms.c.id == alarm_id))
        return _alarm(rows[0]) if rows else None

    def page_of_alarms(
        self, limit: int, cursor: int | None, acknowledged: bool | None, **equal: object
    ) -> tuple[list[Alarm], int | None]:
        """Newest first, and the cursor of the next page."""
        query = sa.select(alarms).filter_by(**{key: value for key, value in equal.items() if value is not None})
        if cursor is not None:
            query = query.where(alarms.c.position < cursor)
        if acknowledged is not None:
            query = query.where(
                alarms.c.acknowledged_at.is_not(None) if acknowledged else alarms.c.acknowledged_at.is_(None)
            )
        rows = self._all(query.order_by(alarms.c.position.desc()).limit(limit + 1))
        return [_alarm(row) for row in rows[:limit]], rows[limit - 1].position if len(rows) > limit else None

    def acknowledge(self, alarm_id: str, note: str) -> None:
        """The first acknowledgement stands."""
        update = alarms.update().where(alarms.c.id == alarm_id, alarms.c.acknowledged_at.is_(None))
        with self.engine.begin() as connection:
            if row := connection.execute(
                update.values(acknowledged_at=time.time(), note=note).returning(alarms)
            ).first():
                self._announce(connection, "alarm.acknowledged", _alarm(row))

    def undelivered(self, receiver: str) -> Sequence[Any]:
        return self._all(sa.select(outbox).where(outbox.c.receiver == receiver).order_by(outbox.c.position).limit(100))

    def delivered(self, position: int) -> None:
        with self.engine.begin() as connection:
            connection.execute(outbox.delete().where(outbox.c.position == position))

    def _announce(self, connection: sa.Connection, event: str, alarm: Alarm) -> None:
        body = json.dumps(
            {"type": event, "timestamp": datetime.now(UTC).isoformat(), "data": alarm.model_dump(mode="json")}
        )
        for receiver in self._receivers:
            connection.execute(outbox.insert().values(message_id=uuid.uuid4().hex, receiver=receiver, body=body))

    def _all(self, query: sa.Executable) -> Sequence[Any]:
        with self.engine.connect() as connection:
            return connection.execute(query).all()


def _alarm(row: Any) -> Alarm:
    return Alarm.model_validate(row.document | {"acknowledged_at": row.acknowledged_at, "note": row.note})
