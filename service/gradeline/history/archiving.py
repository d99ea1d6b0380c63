"""Packs the journal into the archive. Each worker packs the shards that it has in memory anyway."""

import time

from gradeline.history.recent import POSITION, RecentSamples
from gradeline.history.samples import History
from gradeline.store import archive, archive_rounds
from gradeline.store.archive_rounds import Round
from gradeline.store.database import Database
from gradeline.store.journal import WIDTH

_ROUND_S = 300.0
_MOST_IN_MEMORY = 1_000_000  # samples, or 50 MB; with more, a round begins early
_PACKING_S = 0.2  # of each turn, since packing a whole round at once would delay alarms
_OTHERS_PACK_WITHIN_S = 90.0  # they need a turn for each of their shards


class Archiver:
    """Does this worker's part of each round of archiving."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._begun_at = time.time()

    def turn(self, history: History, leads: bool) -> None:
        """The one worker that `leads` begins and ends the rounds, and packs the shards that no other has packed."""
        now = time.time()
        under_way = archive_rounds.current(self._database)
        history.forget_archived(under_way.after)
        is_idle = under_way.after == under_way.through
        is_due = leads and is_idle and (now - self._begun_at > _ROUND_S or history.samples_in_memory > _MOST_IN_MEMORY)
        # On an earlier copy of the database, positions that are yet to be written would count as archived.
        position = history.position
        if (is_idle and not is_due) or history.has_gone_back():
            return
        if is_due:
            archive_rounds.begin(self._database, position)
            under_way, self._begun_at = archive_rounds.current(self._database), now
        is_overdue = leads and now - self._begun_at > _OTHERS_PACK_WITHIN_S
        if self._pack(history, under_way, is_overdue) and leads:
            archive_rounds.finish(self._database, under_way)

    def _pack(self, history: History, of: Round, from_the_journal: bool) -> bool:
        """Packs some of the shards that are left. True if none is left then."""
        left, until = archive_rounds.shards_left(self._database, of), time.monotonic() + _PACKING_S
        for shard in list(left):
            recent = history.in_memory(shard, *of)
            if recent is None and from_the_journal:
                recent = history.from_journal(shard, of.through)
            if recent is not None:
                self._pack_shard(shard, recent, of)
                left.remove(shard)
                if time.monotonic() > until:
                    break
        return not left

    def _pack_shard(self, shard: int, recent: RecentSamples, of: Round) -> None:
        # After an edit of the files a tag is in two shards, but never at one position. So their blocks' keys differ.
        series = [(tag, samples) for tag, samples in recent.between(*of) if len(samples)]
        last = max((int(samples[-1, POSITION]) for _, samples in series), default=of.through)
        archive.add(self._database, [(tag, samples[:, :WIDTH]) for tag, samples in series], last)
        archive_rounds.note_archived(self._database, shard, of)
