"""Reads the journal in order into the history and the watches, and notices when it is no longer the same journal."""

import time
from functools import partial
from typing import Literal

from gradeline.history.samples import History
from gradeline.live.progress import Progress
from gradeline.live.watches import Watches
from gradeline.store.database import Database

_ENTRIES_A_READ = 500
_CHECK_S = 1.0


class JournalReader:
    """Follows the journal from the last position that this worker has read."""

    def __init__(self, database: Database, watches: Watches, progress: Progress) -> None:
        self.history = History(database)
        self._database, self._watches, self._progress = database, watches, progress
        self._checked_at = 0.0

    def read(self, now: float) -> Literal["read", "gone back", "gone ahead"]:
        """Takes all new entries. If the journal has gone back or ahead instead, the history begins anew."""
        while True:
            history = self.history
            entries = history.entries(_ENTRIES_A_READ)
            new = [entry for entry in entries if entry.position > history.position]
            is_same_journal = entries and history.ends_with(entries[0])
            if not is_same_journal and (new or abs(time.time() - self._checked_at) > _CHECK_S):
                self._checked_at = time.time()
                if history.has_gone_back():  # as after a failover to an earlier copy
                    self._watches.expect_again(history.write_back())
                    self.history = history.anew()
                    return "gone back"
            if new and new[0].position != history.position + 1:  # archived and deleted while we were away
                self.history = history.anew()
                return "gone ahead"
            for entry in new:
                history.take(entry)
                is_repeat = partial(history.is_repeat, position=entry.position)
                with self._watches.lock:
                    if not self._watches.intake.was_detected(entry):  # or the end of an outage would double the work
                        self._watches.take(*entry.joined(), is_repeat, now)
                    self._progress.renew()
            self._watches.intake.forget_read(history.position)
            if len(entries) < _ENTRIES_A_READ:
                return "read"
