"""Brings a line from the store to a watch: restores its learned state, or else learns it anew."""

import logging
import time
from collections.abc import Generator, Sequence

import numpy as np

from gradeline.alarms.alarm import Alarm
from gradeline.alarms.causes import FAILURE
from gradeline.alarms.service_alarms import ServiceAlarms, unwatched_alarm
from gradeline.history.samples import History
from gradeline.history.stored_frames import StoredFrames, stored_offsets
from gradeline.live.audit_queue import AuditQueue
from gradeline.live.framer import Framer, FrameTiming
from gradeline.live.learned_state import LastingState, LearnedState
from gradeline.live.relearning import Relearned, relearn
from gradeline.live.watch import Watch
from gradeline.store import alarm_queries, archive, descriptions, journal, lines
from gradeline.store.database import Database, describe
from gradeline.store.lines import Checkpoint
from gradeline_models.arrays import Floats
from gradeline_models.detection.monitor import Monitor, was_saved_for
from gradeline_models.errors import InputError
from gradeline_models.line import Line

log = logging.getLogger(__name__)
_FIRST_LOOK_BACK_S = 3600.0
_LOOK_BACKS_S = (120.0, 1800.0, 86_400.0)
_SCANS_TO_RESUME = 4
_SLOW_AFTER_S = 30.0  # as long as a line may be silent
_UNWATCHED_AFTER_S = 120.0  # a running watch is written down once a minute, so a takeover may seem that late
_UNFOLLOWED = (
    "A running leak may be missed: the line was learned anew, and no samples are stored from before a loss began."
)


class Opening:
    """Opens one line in steps, so that a line that is learned anew holds up no other."""

    def __init__(
        self, line: Line, database: Database, audit_queue: AuditQueue, timing: FrameTiming, cause: str | None = None
    ) -> None:
        """With a `cause`, the line is learned anew although its checkpoint can be restored."""
        self.line, self.timing, self.has_begun = line, timing, False
        self.unsaved: dict[str, Alarm] = {}  # says that the line is not watched yet; to be stored after each step
        self._database, self._audit_queue, self._cause = database, audit_queue, cause
        self._measured = [item.tag for item in line.instruments if not item.is_signal]
        self._steps = self._open()

    def step(self, history: History, now: float) -> Watch | None:
        """Gives the watch once it is ready. After a failure, the next step begins again."""
        self._history, self._now, self.has_begun = history, now, True
        try:
            watch = next(self._steps)
        except Exception:
            self._steps = self._open()
            raise
        if watch:
            self._steps.close()  # or a cycle of references would hold its checkpoint and samples in memory
        return watch

    def warn(self, summary: str) -> None:
        service_alarms = ServiceAlarms(self.line, self._stored_alarms())
        if alarm := service_alarms.set(FAILURE, summary, time.time()):
            self.unsaved[alarm.id] = alarm

    def _stored_alarms(self) -> list[Alarm]:
        stored = alarm_queries.open_on(self._database, self.line.name)
        return list(({alarm.id: alarm for alarm in stored} | self.unsaved).values())

    def _open(self) -> Generator[Watch | None, None, None]:
        saved = lines.checkpoint(self._database, self.line.name)
        followed = alarm_queries.followed_on(self._database, self.line.name)
        former = descriptions.of_checkpoint(self._database, self.line.name)
        lasting, resumed_at = _lasting_state_of(saved), saved.time if saved else None
        learned, cause = self._restore(saved, lasting, followed)
        if not learned:
            resumed_at = resumed_at or self._history.newest(self._measured)
            relearned = yield from self._relearn(former, resumed_at, followed, lasting, cause)
            learned = LearnedState(relearned.monitor, relearned.identities, self._audit_queue)
        series = dict(zip(self.line.tags, self._samples_to_resume(resumed_at), strict=True))
        offsets = stored_offsets(self._history, self.line, former, [series[tag] for tag in self._measured])
        framer = Framer(self.line, self.timing, offsets, self._now)
        watch = Watch(learned, framer, saved, self._stored_alarms(), self._now)
        for alarm in self.unsaved.values():
            watch.pending.add(alarm)
        watch.leave_out(alarm_queries.instruments_out(self._database).get(self.line.name, ()))
        for column, samples in enumerate(series.values()):
            for sample in archive.current(samples).tolist():
                framer.add(column, sample)
        if resumed_at:
            watch.resume(resumed_at, self._now)
        if cause:
            watch.report_all()
            watch.pending.checkpoint_due = 0.0
        watched_until = lines.watched_until(self._database, self.line.name)
        if watched_until and self._now - watched_until > _UNWATCHED_AFTER_S:
            watch.pending.add(unwatched_alarm(self.line, watched_until, self._now))
        since = "the samples stored" if cause else "its checkpoint" if saved else "nothing learned"
        log.info("line %s: watching, from %s", self.line.name, since, extra={"line": self.line.name})
        yield watch

    def _restore(
        self, saved: Checkpoint | None, lasting: LastingState, followed: Sequence[Alarm]
    ) -> tuple[LearnedState | None, str]:
        """Gives the learned state, or else why there is none."""
        if self._cause:
            return None, self._cause
        if not saved:
            if any(alarm.is_loss for alarm in followed):
                return None, "it has a loss, but no checkpoint"
            return LearnedState(Monitor(self.line), {}, self._audit_queue), ""
        try:
            if not was_saved_for(self.line, saved.state):
                return None, "its line file has changed"
            monitor = Monitor.restore(self.line, saved.state)
            monitor.status()
        except Exception as error:
            cause = str(error) if isinstance(error, InputError) else f"the checkpoint is damaged: {describe(error)}"
            self.warn(f"Leaks are found late: the line is being learned anew, since {cause}.")
            return None, cause
        return LearnedState(monitor, lasting.alarms, self._audit_queue, saved.state), ""

    def _relearn(
        self, former: Line | None, until: float, followed: Sequence[Alarm], lasting: LastingState, cause: str
    ) -> Generator[None, None, Relearned]:
        name, began = self.line.name, self._now
        log.info("line %s: learning it anew, since %s", name, cause, extra={"line": name})
        out = alarm_queries.times_out_of_service(self._database, name, self.line.tags)
        frames = StoredFrames(self._history, self.line, former, out, self.timing.clock_tolerance_s)
        steps, is_slow = relearn(frames, until, followed, lasting), False
        while True:
            try:
                yield next(steps)
            except StopIteration as finished:
                relearned: Relearned = finished.value
                break
            if not is_slow and (is_slow := self._now - began > _SLOW_AFTER_S):
                self.warn(f"Leaks are found late: the line is being learned anew, since {cause}.")
        note = f"It was learned anew from {relearned.watched_s / 60:.0f} minutes of stored samples, since {cause}."
        note += f" Losses still followed: {relearned.followed}." if relearned.followed else ""
        if relearned.unfollowed:
            note += f" Losses not followed, for want of samples from before their onset: {relearned.unfollowed}."
            self.warn(_UNFOLLOWED)
        self._audit_queue.add("relearned", note, name)
        return relearned

    def _samples_to_resume(self, checkpointed_at: float | None) -> list[Floats]:
        """By column, from a few scans before the checkpoint, however slow they are, and each signal's value then."""
        history, tags, measured = self._history, self.line.tags, self._measured
        if not checkpointed_at:
            start = history.newest(measured) - _FIRST_LOOK_BACK_S
            series = history.read(tags, start)
        else:
            for look_back_s in _LOOK_BACKS_S:
                series = history.read(tags, start := checkpointed_at - look_back_s - self.timing.clock_tolerance_s)
                if any((series[tag][:, journal.TIME] <= checkpointed_at).sum() >= _SCANS_TO_RESUME for tag in measured):
                    break
        return [
            samples if tag in measured else np.concatenate([history.last_before(tag, start), samples])
            for tag, samples in series.items()
        ]


def _lasting_state_of(saved: Checkpoint | None) -> LastingState:
    try:
        return LastingState.model_validate_json(saved.standing) if saved and saved.standing else LastingState()
    except ValueError:
        log.exception("a checkpoint's closed losses cannot be read")
        return LastingState()
