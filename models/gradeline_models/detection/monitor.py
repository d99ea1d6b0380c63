"""Runs the stages of one line's detector in turn, and saves and restores them: frames in, findings out."""

from collections.abc import Collection
from hashlib import sha256
from typing import Self, get_args

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection import checkpoint, first_format
from gradeline_models.detection.finding_log import FindingLog
from gradeline_models.detection.gradient_view import gradient_line_of
from gradeline_models.detection.layout import MOST_MODELLED_NODES, Layout
from gradeline_models.detection.losses.following import Losses
from gradeline_models.detection.methods.balance.method import VolumeBalance
from gradeline_models.detection.methods.claims import Claim
from gradeline_models.detection.methods.gradient.method import GradientMethod
from gradeline_models.detection.methods.health import Supervisor
from gradeline_models.detection.methods.rupture.method import RuptureTest
from gradeline_models.detection.methods.static import StaticTest
from gradeline_models.detection.methods.transient.method import TransientMethod
from gradeline_models.detection.notices import Notices
from gradeline_models.detection.results import (
    Finding,
    GradientLine,
    HourBalance,
    InstrumentStatus,
    LineState,
    MethodName,
    MethodStatus,
    Sensitivity,
    Status,
)
from gradeline_models.detection.screening.screen import Screen
from gradeline_models.detection.screening.ticks import Tick
from gradeline_models.detection.state.operation import OperationTracker
from gradeline_models.line import Line

_LEARNING_S = 600.0


class Monitor:
    """Detects losses and faults on one line.

    Its results depend on the frames alone, however they are cut into calls of `feed`.
    """

    STATE = (
        "finding_log",
        "screen",
        "trackers",
        "methods",
        "losses",
        "notices",
        "state",
        "values",
        "flow",
        "watched_s",
    )

    def __init__(self, line: Line, methods: Collection[MethodName] = get_args(MethodName)) -> None:
        """`methods` are those that may raise a loss; leave some out to see what the others can do."""
        if unknown := set(methods) - set(get_args(MethodName)):
            raise ValueError(f"there is no method {unknown.pop()!r}; there are {', '.join(get_args(MethodName))}")
        self.line = line
        self.layout = layout = Layout(line)
        # On a line with very many gauges the transient model has longer spans, and so a tracker of its own: the last.
        layouts = [layout, Layout(line, MOST_MODELLED_NODES)] if layout.node_count > MOST_MODELLED_NODES else [layout]
        self.finding_log = FindingLog()
        self.screen = Screen(layout)
        self.trackers = [OperationTracker(each) for each in layouts]
        self.transient = TransientMethod(layouts[-1])
        self._balance, gradient = VolumeBalance(layout), GradientMethod(layout)
        others = (RuptureTest(layout), self._balance, gradient, StaticTest(layout))
        every = [Supervisor(self.transient, layouts[-1]), *(Supervisor(method, layout) for method in others)]
        self.methods = [supervisor for supervisor in every if supervisor.name in methods]
        self.losses = Losses(layout, self.finding_log, gradient.survey)
        self.notices = Notices(layout, self.finding_log, self.transient.layout.node_x)
        self.state: LineState = "blind"
        self.values, self.flow, self.watched_s = np.full(len(line.tags), np.nan), 0.0, 0.0

    @property
    def findings(self) -> list[Finding]:
        """The findings that have not ended."""
        return list(self.finding_log.open.values())

    @property
    def next_tick_at(self) -> float:
        """No frame before this time can change a finding or the status. NaN before the first frame."""
        return self.screen.ticker.due_at

    @property
    def shows_signs(self) -> bool:
        """Whether a loss may be raised soon, going by the transient model and the balance. No finding depends on it."""
        return self.transient.test.shows_signs or self._balance.shows_signs

    def feed(self, times: Floats, values: Floats) -> list[Finding]:
        """Takes frames, and gives the newest version of each finding that they raised or changed.

        `times` are Unix seconds; a frame not later than the last is ignored. `values` has a row a frame and a column
        for each of `line.tags`, in SI units, NaN where there is no good reading. Empty frames, or a gap once it
        has ended, raise `coverage`.
        """
        times, values = np.array(times, dtype=np.float64), np.array(values, dtype=np.float64, order="C")
        if values.shape != (len(times), len(self.line.tags)):
            raise ValueError(f"expected {len(times)} frames of {len(self.line.tags)} values, got {values.shape}")
        for tick in self.screen.ticks(times, values):
            self._take(tick)
        return self.finding_log.take_changes()

    def dismiss(self, number: int, false_alarm: bool) -> None:
        """Closes a finding for a dispatcher, so that it is never reported again. An unknown number is ignored.

        A loss is still followed, and stands in `status().closed_losses` until the line is seen to be tight. If it goes
        on, it raises a new finding; after a false alarm, only if it is above the volume balance's floor or doubles.
        Any other false alarm stays silent until its cause has cleared. Blindness always raises a new finding.
        """
        self.screen.catch_up()
        self.finding_log.drop(number)
        self.losses.close(number, false_alarm)
        for column in self.notices.dismiss(number, false_alarm):
            if false_alarm:
                self.screen.cross_check.take_back(column)

    def accept_baseline(self) -> None:
        """Makes the closed losses part of the leak-free baseline, so that they call no more unless they grow."""
        self.losses.accept()

    def revoke_baseline(self) -> None:
        """Undoes `accept_baseline`."""
        self.losses.revoke()

    def leave_out(self, tags: Collection[str]) -> None:
        """Goes on without just these instruments, and raises no finding about them."""
        self.screen.catch_up()
        self.screen.limits.out_of_service[:] = [tag in tags for tag in self.line.tags]

    def status(self) -> Status:
        """Gives how the line stands at its newest tick."""
        self.screen.catch_up()
        sees, methods = self.state != "blind", tuple(supervisor.status() for supervisor in self.methods)
        readings = zip(
            self.line.tags, self.notices.states, self.values.tolist(), self.screen.spikes.noise(), strict=True
        )
        return Status(
            time=self.finding_log.now or None,
            state=self.state,
            flow_m3s=self.flow if sees else None,
            imbalance_m3s=self._imbalance() if sees else None,
            sensitivity=_best(methods),
            instruments=tuple(
                InstrumentStatus(tag, state, None if value != value else value, noise)
                for tag, state, value, noise in readings
            ),
            batches=self.trackers[0].contents.batches(),
            methods=methods,
            closed_losses=self.losses.closed(),
            pigs_m=self.trackers[0].equipment.pigs(),
        )

    def hour_balances(self) -> list[HourBalance]:
        """Gives over and short for the last 48 hours that were metered. The last of them may still grow."""
        return self._balance.hour_balances()

    def gradient_line(self) -> GradientLine | None:
        """Gives the modelled head line with the gauges, or None while fewer than two gauges report."""
        return gradient_line_of(self.layout, self.transient, self.trackers[-1].contents.liquid, self.values)

    def save(self) -> bytes:
        """Gives the monitor's whole state as bytes."""
        self.screen.catch_up()
        return checkpoint.pack(checkpoint.capture(self), _fingerprint(self.line))

    @classmethod
    def restore(cls, line: Line, saved: bytes) -> Self:
        """Makes a monitor from what `save` gave.

        If the line has changed since, its baseline is learned anew; open losses stay open as last estimated.
        """
        document, snapshot = checkpoint.unpack(saved)
        monitor, is_same_line = cls(line), document.get("line") == _fingerprint(line)
        if document["format"] == 1:
            first_format.restore_findings(monitor.finding_log, document)
            if is_same_line:
                first_format.restore_learned(document, snapshot, monitor.transient, monitor.losses, monitor.notices)
        elif is_same_line:
            names = {path.split(".")[1] for path in snapshot if path.startswith("methods.")}
            monitor.methods = [supervisor for supervisor in monitor.methods if supervisor.name in names]
            checkpoint.apply(monitor, snapshot)
            for tracker in monitor.trackers:
                tracker.contents.refresh()
        else:
            checkpoint.apply(
                monitor.finding_log, {path.removeprefix("finding_log."): value for path, value in snapshot.items()}
            )
        for finding in monitor.findings:
            if not is_same_line and not finding.is_loss:
                monitor.finding_log.end(finding.number)
        for supervisor in monitor.methods:
            supervisor.keep()
        return monitor

    def _take(self, tick: Tick) -> None:
        self.finding_log.now, self.values = tick.known_at, tick.values
        operations = [tracker.follow(tick) for tracker in self.trackers]
        operation, known = operations[0], self.losses.known
        claims: list[Claim] = []
        sees, failed = False, {}
        for supervisor in self.methods:
            claims += supervisor.step(tick, operations[-1] if supervisor.method is self.transient else operation, known)
            sees = sees or supervisor.is_watching
            if supervisor.cause:
                failed[str(supervisor.name)] = supervisor.status().says
        if claims or self.losses.open or known.disproved:
            self.losses.follow(tick, operation, claims, self._balance.tally())
        self.notices.follow(tick, operation, self.transient.faults, not sees, failed)
        self.flow, self.watched_s = operation.flow, self.watched_s + tick.seconds * sees
        if not sees or self.watched_s < _LEARNING_S:
            self.state = "learning" if sees else "blind"
        else:
            self.state = "stopped" if operation.is_stopped else "steady" if operation.is_steady else "transient"

    def _imbalance(self) -> float:
        """By the meters, or else by the loss that is being followed."""
        measured = self._balance.imbalance()
        return sum(loss.rate for loss in self.losses.open) if measured is None else measured


def was_saved_for(line: Line, saved: bytes) -> bool:
    """Tells whether what a saved monitor has learned holds for the line as it is now described."""
    return bool(checkpoint.unpack(saved)[0].get("line") == _fingerprint(line))


def _best(methods: tuple[MethodStatus, ...]) -> tuple[Sensitivity, ...]:
    """Those that no other beats in both time and size, shortest time first."""
    # The gradient line is blind near the ends, so its figure is the line's only where there is no other.
    offers = [each for method in methods if method.name != "gradient line" for each in method.sensitivity]
    offers = offers or [each for method in methods for each in method.sensitivity]
    best: list[Sensitivity] = []
    for offer in sorted(offers, key=lambda offer: (offer.within_s, offer.rate_m3s)):
        if not best or offer.rate_m3s < best[-1].rate_m3s:
            best.append(offer)
    return tuple(best)


def _fingerprint(line: Line) -> str:
    return sha256(line.hydraulics_json().encode()).hexdigest()
