"""Stores what watches have found, in the session that holds their locks."""

from collections.abc import Iterable, Sequence

from gradeline.alarms.alarm import Alarm
from gradeline.live.progress import Progress
from gradeline.live.watch import Watch
from gradeline.live.watches import Watches
from gradeline.store import balances, lines, orders
from gradeline.store.alarm_writer import AlarmWriter
from gradeline.store.leases import Leases


class Committer:
    """Writes a watch's alarms, checkpoint and watched time, unless this worker has lost its leases."""

    def __init__(self, leases: Leases, writer: AlarmWriter, watches: Watches) -> None:
        self.term = leases.term  # in which the lines that are saved were taken
        self.progress = Progress()
        self._leases, self._writer, self._watches = leases, writer, watches

    def save(self, watch: Watch, now: float) -> None:
        """Stores a line's alarms and, if one is due, its checkpoint with the orders that it holds."""
        name = watch.line.name
        with self._watches.lock:
            commit = watch.commit(now)
        if not commit:
            return
        try:
            with self._leases.fenced(self.term) as connection:
                if commit.checkpoint:
                    lines.save_checkpoint(connection, name, commit.checkpoint, self._writer.descriptions.get(name))
                    balances.save(connection, name, commit.hours)
                self._writer.record(connection, commit.alarms)
                if commit.closed_rates:
                    orders.settle(connection, name, commit.heard, commit.closed_rates)
        except Exception:
            if commit.closed_rates:
                watch.pending.checkpoint_due = 0.0
            raise
        with self._watches.lock:
            watch.pending.note_stored(commit)
            if commit.checkpoint:
                watch.pending.put_off_checkpoint(len(self._watches.by_name))
            self.progress.renew()

    def save_alarms(self, alarms: Iterable[Alarm]) -> None:
        with self._leases.fenced(self.term) as connection:
            self._writer.record(connection, alarms)

    def save_watch_times(self, watches: Sequence[Watch], now: float) -> None:
        if watches:
            with self._leases.fenced(self.term) as connection:
                lines.save_watch_times(connection, [(watch.line.name, watch.since) for watch in watches], now)
