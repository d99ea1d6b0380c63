"""Opens, keeps and gives up this worker's lines, as its locks and the line files change."""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable
from operator import is_not

from gradeline.history.samples import History
from gradeline.lines.derived_tags import stored_tags
from gradeline.live.audit_queue import AuditQueue
from gradeline.live.committer import Committer
from gradeline.live.framer import FrameTiming
from gradeline.live.opening import Opening
from gradeline.live.overview import LineOverview
from gradeline.live.watch import Watch
from gradeline.live.watches import Watches
from gradeline.store import alarm_queries, descriptions, lines, renaming
from gradeline.store.alarm_writer import AlarmWriter
from gradeline.store.database import UNAVAILABLE, LeaseLostError, describe
from gradeline.store.leases import Leases
from gradeline.store.shards import Shards
from gradeline_models.line import Line

log = logging.getLogger(__name__)
_OPENING_S = 0.5  # of each cycle at most, so that lines already watched do not wait for those being taken over
_HANDING_OVER_S = 0.2  # likewise
_OPEN_AGAIN_S = 5.0
_REVIEW_S = 1.0
_CHOOSE_SHARDS_S = 10.0  # for this long, the samples of a line that was given up are still read
_RELEARN_AGAIN_S = 600.0  # a detector that learning anew has not mended is not mended by doing so at once again


def line_lease(name: str) -> str:
    """Gives the name of the lease on watching a line."""
    return f"line {name}"


class LineOwnership:
    """Keeps a watch for each line whose lease this worker holds.

    A watch outlives the loss of its lock. It is *unconfirmed* until the database says whose line it is.
    """

    def __init__(
        self,
        overview: LineOverview,
        watches: Watches,
        leases: Leases,
        writer: AlarmWriter,
        committer: Committer,
        audit_queue: AuditQueue,
    ) -> None:
        self.timing = FrameTiming()
        self.opened: set[str] = set()  # lines that were opened or confirmed; the engine clears it
        self._overview, self._watches, self._leases, self._database = overview, watches, leases, writer.database
        self._writer, self._committer, self._audit_queue = writer, committer, audit_queue
        self._described: dict[str, Line] | None = None  # as the store was last told
        self._shards: Shards | None = None  # as the history was last told
        self._reviewed: tuple[object, ...] = ()
        self._shards_chosen_at = self._reviewed_at = 0.0
        self._unconfirmed: set[str] = set()
        self._openings: dict[str, Opening] = {}
        self._failures: dict[str, tuple[float, Exception]] = {}  # of openings, each with its time
        self._relearned_at: dict[str, float] = {}
        self._dropped: deque[Watch] = deque()  # whose last deeds have yet to be stored

    @property
    def share(self) -> int:
        return math.ceil(len(self._overview.lines) / self._leases.workers)

    def confirmed(self, names: Iterable[str] | None = None) -> list[Watch]:
        """Gives the confirmed watches: all, or those of these lines."""
        by_name, names = self._watches.by_name, self._watches.by_name if names is None else names
        return [by_name[name] for name in names if name in by_name and name not in self._unconfirmed]

    def check_confirmed(self, watch: Watch) -> None:
        if watch.line.name in self._unconfirmed:
            raise LeaseLostError

    def raise_failure(self) -> None:
        """Raises what keeps a line from being opened, if anything does."""
        for _, error in self._failures.values():
            raise error.with_traceback(None)

    def update(self, history: History, now: float) -> None:
        """Opens, confirms and closes watches."""
        if self._committer.term != self._leases.term:
            self._committer.term = self._leases.term
            self._unconfirm_all()
        self._confirm(now)
        while self._dropped:
            self._settle(self._dropped[0])
            self._dropped.popleft()
        described = self._overview.lines
        # Going through every line takes too long for each cycle, so without news it is done now and then.
        state = described, self._leases.held, self.timing
        has_news = self._openings or any(map(is_not, state, self._reviewed))
        if is_due := has_news or abs(now - self._reviewed_at) > _REVIEW_S:
            self._close_outdated(described, now)
        self._choose_shards(history, now)
        if described is not self._described:
            self._describe(described)
        self._give_up_surplus(described, now)
        if is_due:
            self._open_taken(described, history, now)
            self._reviewed, self._reviewed_at = state, now

    def hand_over(self, watch: Watch, now: float) -> None:
        self._close(watch, now)
        self._leases.release(line_lease(watch.line.name))

    def note_earlier_copy(self) -> None:
        self._audit_queue.add(
            "database_went_back",
            "The database is an earlier copy of the one that this worker knew. The samples and open alarms that it "
            "had in memory are stored again; what people did since the copy was made is lost.",
        )
        with self._watches.lock:
            for pending in (watch.pending for watch in self._watches.by_name.values()):
                pending.unsaved = {alarm.id: alarm for alarm in pending.ended} | pending.unsaved
        self._unconfirm_all()

    def drop_all(self, reason: str) -> None:
        self._openings.clear()
        for name in list(self._watches.by_name):
            self._drop(name, reason)

    def _give_up_surplus(self, described: dict[str, Line], now: float) -> None:
        """Gives up the last lines of the service file first, so that each worker is left with whole shards."""
        by_name, until = self._watches.by_name, time.monotonic() + _HANDING_OVER_S
        if (surplus := len(by_name) - len(self._unconfirmed) + len(self._openings) - self.share) <= 0:
            return
        ours = {*by_name, *self._openings} - self._unconfirmed
        for name in [name for name in reversed(described) if name in ours][:surplus]:
            log.info("line %s: handing it over to another worker", name)
            if self._openings.pop(name, None):
                self._failures.pop(name, None)
                self._leases.release(line_lease(name))
            else:
                self.hand_over(by_name[name], now)
            if time.monotonic() > until:
                return

    def _unconfirm_all(self) -> None:
        self._unconfirmed, self._described = set(self._watches.by_name), None
        self._openings.clear()
        self._failures.clear()
        self._reviewed_at = 0.0

    def _confirm(self, now: float) -> None:
        for name in list(self._unconfirmed):
            watch = self._watches.by_name[name]
            if line_lease(name) in self._leases.with_others:
                self._drop(name, "another worker has taken it")
            elif line_lease(name) in self._leases.held:
                if not watch.pending.is_ahead_of(lines.checkpoint(self._database, name)):
                    self._drop(name, "another worker has taken it further meanwhile")
                    continue
                stored = alarm_queries.open_on(self._database, name)
                with self._watches.guarded(watch, now):
                    watch.report_all()
                    watch.end_orphans(stored, now)
                    watch.pending.checkpoint_after_outage(now)
                self._committer.progress.renew()
                self._unconfirmed.remove(name)
                self.opened.add(name)
                log.info("line %s: watched without a break", name, extra={"line": name})

    def _drop(self, name: str, reason: str) -> None:
        """Gives up a watch without storing its state."""
        log.warning("line %s: dropped, since %s", name, reason, extra={"line": name})
        self._dropped.append(self._watches.remove(name))
        self._unconfirmed.discard(name)
        self._reviewed_at = 0.0

    def _settle(self, dropped: Watch) -> None:
        """Stores what receivers have heard from a dropped watch, and until when it watched."""
        pending = dropped.pending
        self._writer.reconcile([alarm for alarm in pending.alarms() if alarm.id in pending.raised_directly])
        with self._database.transaction() as connection:
            lines.save_watch_times(connection, [(dropped.line.name, dropped.since)], dropped.viewed_at)

    def _close(self, watch: Watch, now: float) -> None:
        watch.pending.checkpoint_due = 0.0
        self._committer.save(watch, now)
        self._committer.save_watch_times([watch], now)
        self._watches.remove(watch.line.name)
        self._reviewed_at = 0.0

    def _close_outdated(self, described: dict[str, Line], now: float) -> None:
        """Closes the watches that must be opened anew, or not at all."""
        for name, opening in list(self._openings.items()):
            if described.get(name) is not opening.line or opening.timing != self.timing:
                del self._openings[name]
                self._failures.pop(name, None)
        for watch in self.confirmed():
            name, cause = watch.line.name, watch.learned.beyond_repair
            if described.get(name) is not watch.line or watch.framer.timing != self.timing:
                self._close(watch, now)
            elif cause and now - self._relearned_at.get(name, -math.inf) > _RELEARN_AGAIN_S:
                self._close(watch, now)
                self._relearned_at[name] = now
                self._openings[name] = Opening(watch.line, self._database, self._audit_queue, self.timing, cause)

    def _choose_shards(self, history: History, now: float) -> None:
        """Has the history skip what other workers' lines alone need. An opening asks for its own shards."""
        shards = self._watches.intake.shards
        if shards is not self._shards or abs(now - self._shards_chosen_at) > _CHOOSE_SHARDS_S:
            begun = [opening.line for opening in self._openings.values() if opening.has_begun]
            ours = [*begun, *(watch.line for watch in self._watches.by_name.values())]
            history.follow_only(shards, [tag for line in ours for tag in stored_tags(line)])
            self._shards, self._shards_chosen_at = shards, now

    def _describe(self, described: dict[str, Line]) -> None:
        for old, new in renaming.follow_renames(self._database, described.values()).items():
            log.info("line %s: it was named %s", new, old, extra={"line": new})
        digests = {}
        for name, line in described.items():
            digests[name] = descriptions.save(self._database, line)
            self._committer.progress.renew()  # or many lines would pass for a database that hangs
        self._writer.descriptions = digests
        self._writer.end_for_removed_lines(described)
        self._described = described

    def _open_taken(self, described: dict[str, Line], history: History, now: float) -> None:
        for name, line in described.items():
            if (
                name not in self._watches.by_name
                and name not in self._openings
                and line_lease(name) in self._leases.held
            ):
                self._openings[name] = Opening(line, self._database, self._audit_queue, self.timing)
        until = time.monotonic() + _OPENING_S
        # Most lines open in one step, and should not wait for one that is being learned anew.
        for opening in sorted(self._openings.values(), key=lambda opening: opening.has_begun):
            name = opening.line.name
            if now - self._failures.get(name, (-math.inf,))[0] < _OPEN_AGAIN_S:
                continue
            while name in self._openings and time.monotonic() < until and self._advance(opening, history, now):
                pass

    def _advance(self, opening: Opening, history: History, now: float) -> bool:
        """Takes one step of an opening. False if it failed."""
        name, watch = opening.line.name, None
        try:
            history.follow(stored_tags(opening.line))
            watch = opening.step(history, now)
            self._failures.pop(name, None)
        except UNAVAILABLE:
            raise
        except Exception as error:
            if name not in self._failures:
                log.exception("line %s: it cannot be opened", name, extra={"line": name})
            self._failures[name] = now, error
            opening.warn(f"Leaks cannot be detected: the line cannot be opened ({describe(error)}).")
        if watch:
            del self._openings[name]
            self._watches.add(watch)
            self.opened.add(name)
        elif opening.unsaved:
            self._committer.save_alarms(opening.unsaved.values())
            opening.unsaved.clear()
        return name not in self._failures
