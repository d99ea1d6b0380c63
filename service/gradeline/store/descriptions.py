"""Stores each line's description, so that alarms and checkpoints outlast an edit, a new name or its removal."""

import logging
from hashlib import sha256

import sqlalchemy as sa
from pydantic import ValidationError

from gradeline.store.database import Database, upsert
from gradeline.store.tables import alarms, checkpoints, descriptions, withdrawals
from gradeline_models.line import Line

log = logging.getLogger(__name__)


def save(database: Database, line: Line) -> str:
    """Stores the description, and gives its digest. The line's rows from before any was kept get this one."""
    document = line.model_dump_json(by_alias=True, exclude_defaults=True)
    digest = sha256(document.encode()).hexdigest()
    if not database.rows(sa.select(descriptions.c.digest).filter_by(digest=digest)):
        with database.transaction() as connection:
            upsert(connection, descriptions, [{"digest": digest, "document": document}])
            for table in (alarms, checkpoints):
                connection.execute(
                    table.update().filter_by(line=line.name, description=None).values(description=digest)
                )
    return digest


def of_alarm(database: Database, alarm_id: str) -> Line | None:
    """Gives the line as it was described when the alarm's estimates last changed."""
    return _one(database, sa.select(alarms.c.description).filter_by(id=alarm_id))


def of_checkpoint(database: Database, line: str) -> Line | None:
    """Gives the line as it was described when its checkpoint was saved."""
    return _one(database, sa.select(checkpoints.c.description).filter_by(line=line))


def of_withdrawal(database: Database, withdrawal_id: int) -> Line | None:
    """Gives the line as it was described when the test was recorded."""
    return _one(database, sa.select(withdrawals.c.description).filter_by(id=withdrawal_id))


def _one(database: Database, digest: sa.Select[tuple[str]]) -> Line | None:
    rows = database.rows(sa.select(descriptions.c.document).where(descriptions.c.digest == digest.scalar_subquery()))
    try:
        return Line.model_validate_json(rows[0].document) if rows else None
    except ValidationError as error:  # as one from a newer version may be; it must not keep a line from being opened
        log.warning("a stored description of a line cannot be read: %s", error)
        return None
