"""Stores samples as they arrive: one entry a commit, with a part for each shard. Workers read the entries in order."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa
from pydantic_core import from_json

from gradeline.store.database import Database, count_up
from gradeline.store.shards import Shards
from gradeline.store.tables import counters, journal, journal_parts
from gradeline_adapters.sample_columns import SampleColumns
from gradeline_models.arrays import Floats

# A stored sample is a row of doubles; a value or a raw quality that is absent is NaN.
TIME, VALUE, QUALITY, RECEIVED, FLAGS = range(5)
WIDTH = 5
HELD, HISTORICAL = 1, 2
_MOST_TAGS_SOUGHT = 100  # a search for more saves little, and SQLite limits the depth of a condition
_ADD_ENTRY = journal.insert()


class Part(NamedTuple):
    """The samples of one shard in one commit."""

    position: int
    shard: int
    tags: list[str]
    samples: Floats


class Entry(NamedTuple):
    """One commit, with the parts that were asked for."""

    position: int
    mark: bytes  # its first sample, whose arrival time tells it from any other entry that has had its position
    parts: list[Part]

    def joined(self) -> tuple[list[str], Floats]:
        """Gives the tags and samples of all its parts."""
        samples = np.concatenate([np.empty((0, WIDTH)), *(part.samples for part in self.parts)])
        return list(chain.from_iterable(part.tags for part in self.parts)), samples


def rows_of(samples: SampleColumns, received_at: float) -> Floats:
    """Gives samples as they are stored."""
    rows = np.empty((len(samples.tags), WIDTH), "<f8")
    rows[:, TIME], rows[:, VALUE], rows[:, QUALITY] = samples.times, samples.values, samples.raw_qualities
    rows[:, RECEIVED], rows[:, FLAGS] = received_at, HELD * samples.held + HISTORICAL * samples.historical
    return rows


def append(database: Database, shards: Shards, tags: Sequence[str], samples: Floats) -> int:
    """Gives the entry's position."""
    samples, by_shard = samples.astype("<f8"), defaultdict(list)
    for index, shard in enumerate(shards.of(tags)):
        by_shard[shard].append(index)
    parts: dict[str, object] = {}
    for n, (shard, indexes) in enumerate(by_shard.items()):
        its_tags = json.dumps([tags[index] for index in indexes])
        parts |= {f"shard{n}": shard, f"tags{n}": its_tags, f"samples{n}": samples[indexes].tobytes()}
    with database.transaction() as connection:
        position = count_up(connection, "journal")
        connection.execute(_ADD_ENTRY, {"position": position, "mark": mark_of(samples)})
        connection.execute(_adding_parts(len(by_shard)), parts | {"position": position})
    return position


def mark_of(samples: Floats) -> bytes:
    """Gives the mark of the entry that begins with these samples."""
    return samples[:1].astype("<f8").tobytes()


def mark_at(database: Database, position: int) -> bytes | None:
    """Gives the mark of the entry at a position, if there is one."""
    rows = database.rows(sa.select(journal.c.mark).filter_by(position=position))
    return rows[0].mark if rows else None


def read_from(database: Database, position: int, limit: int, skipped: Collection[int]) -> list[Entry]:
    """Gives the entry at a position without its parts, and the next ones with those of all but the skipped shards."""
    rows = database.rows(_reading(), first=position, last=position + limit, limit=limit, skipped=list(skipped))
    entries = {position: Entry(position, mark, []) for position, mark, *_ in rows}
    for position, _, shard, tags, samples in rows:
        if shard is not None:
            entries[position].parts.append(_part(position, shard, tags, samples))
    return list(entries.values())


def unarchived(database: Database, shard: int, through: int | None, tags: Collection[str] = ()) -> list[Part]:
    """Gives a shard's parts that are not archived, in order. With `tags`, it may leave out those that have none."""
    archived = sa.select(counters.c.value).where(counters.c.name == "archived").scalar_subquery()
    columns = journal_parts.c
    query = journal_parts.select().where(columns.shard == shard, columns.position > archived)
    if through is not None:
        query = query.where(columns.position <= through)
    if 0 < len(tags) <= _MOST_TAGS_SOUGHT:
        query = query.where(sa.or_(*(columns.tags.contains(json.dumps(tag), autoescape=True) for tag in tags)))
    return [_part(*row) for row in database.rows(query.order_by(columns.position))]


@cache
def _adding_parts(count: int) -> sa.Executable:
    """One statement for all of an entry's parts. It is text, since SQLAlchemy would compile its own at every use."""
    rows = ", ".join(f"(:position, :shard{n}, :tags{n}, :samples{n})" for n in range(count))
    return sa.text(f"INSERT INTO {journal_parts.name} (position, shard, tags, samples) VALUES {rows}")


@cache
def _reading() -> sa.Executable:
    """Made once, since it runs many times a second. The bound `last` only leads the planner to the index."""
    first, parts = sa.bindparam("first", type_=sa.BigInteger), journal_parts.c
    entries = journal.select().where(journal.c.position >= first).order_by(journal.c.position)
    page = entries.limit(sa.bindparam("limit")).subquery()
    is_wanted = sa.and_(
        parts.position == page.c.position,
        parts.position > first,
        parts.position <= sa.bindparam("last"),
        parts.shard.not_in(sa.bindparam("skipped", expanding=True)),
    )
    query = sa.select(page, parts.shard, parts.tags, parts.samples).outerjoin_from(page, journal_parts, is_wanted)
    return query.order_by(page.c.position)


def _part(position: int, shard: int, tags: str, samples: bytes) -> Part:
    return Part(position, shard, from_json(tags), np.frombuffer(samples, "<f8").reshape(-1, WIDTH))
