"""What is kept of each line: its checkpoint, when it was watched, and its view for other workers."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from gradeline.store.database import Database, upsert
from gradeline.store.tables import checkpoints, line_views, spells


class Checkpoint(NamedTuple):
    time: float  # of the newest sample that the monitor has had
    state: bytes
    standing: str | None


def checkpoint(database: Database, line: str) -> Checkpoint | None:
    rows = database.rows(sa.select(*checkpoints.c[Checkpoint._fields]).where(checkpoints.c.line == line))
    return Checkpoint(*rows[0]) if rows else None


def oldest_checkpoint(database: Database, names: Iterable[str]) -> float | None:
    oldest: float | None = database.rows(
        sa.select(sa.func.min(checkpoints.c.time)).where(checkpoints.c.line.in_(names))
    )[0][0]
    return oldest


def save_checkpoint(connection: sa.Connection, line: str, saved: Checkpoint, description: str | None) -> None:
    upsert(connection, checkpoints, [saved._asdict() | {"line": line, "description": description}])


def save_spells(connection: sa.Connection, started: Iterable[tuple[str, float]], until: float) -> None:
    upsert(connection, spells, [{"line": line, "since": since, "until": until} for line, since in started])


def watched_until(database: Database, line: str) -> float | None:
    """Gives when the line was last known to be watched, by the wall clock."""
    until: float | None = database.rows(sa.select(sa.func.max(spells.c.until)).filter_by(line=line))[0][0]
    return until


def spells_before(database: Database, end: float) -> Sequence[Any]:
    return database.rows(sa.select(spells).where(spells.c.since < end))


def save_views(database: Database, rows: Sequence[dict[str, Any]]) -> None:
    with database.transaction() as connection:
        upsert(connection, line_views, rows)


def summaries(database: Database, written_after: float) -> dict[str, str]:
    return dict(
        database.rows(sa.select(*line_views.c["line", "summary"]).where(line_views.c.written_at > written_after))
    )


def view(database: Database, line: str) -> Any:
    rows = database.rows(sa.select(line_views).where(line_views.c.line == line))
    return rows[0] if rows else None
