"""One line's detector: frames in, findings out."""

from dataclasses import asdict
from hashlib import sha256
from typing import Self

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection import checkpoint
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.ledger import Ledger
from gradeline_models.detection.losses.following import Loss, Losses
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.doubts import Doubt, Doubts
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.faults import Condition, Faults, Shift
from gradeline_models.detection.methods.transient.history import History
from gradeline_models.detection.methods.transient.model import Tick, TransientModel
from gradeline_models.detection.methods.transient.noise import Noise
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.staleness import Staleness
from gradeline_models.detection.methods.transient.thresholds import Thresholds
from gradeline_models.detection.methods.transient.verdict import Judge, Verdict
from gradeline_models.detection.methods.transient.witnesses import Witnesses
from gradeline_models.detection.results import (
    Evidence,
    Finding,
    GaugePoint,
    GradientLine,
    InstrumentStatus,
    LineState,
    Status,
)
from gradeline_models.detection.screening.readings import Screen
from gradeline_models.detection.state.contents import Contents
from gradeline_models.detection.state.slack import Slack
from gradeline_models.line import Line
from gradeline_models.units import GRAVITY

_GAP_SCANS = 5
_UNKNOWING_TICKS = 5
_RESTART_ERROR = 0.05  # of the nominal flow
_SHORTEST_GAP_S, _LONGEST_GAP_S = 30.0, 6 * 3600.0
_BLIND = "Leaks cannot be detected: too few instruments are reporting for this state of flow."


class Monitor:
    """Its results depend on the frames alone, however they are cut into calls of `feed`."""

    STATE = ("_started", "_scan_s", "_state", "_values")

    def __init__(self, line: Line) -> None:
        self.line = line
        self._layout = layout = Layout(line)
        self._errors = errors = ErrorModel(layout)
        self._ledger = Ledger()
        self._screen = Screen(layout)
        self._contents = Contents(layout)
        self._history = History(len(line.tags))
        self._model = model = TransientModel(layout, self._contents)
        self._slack = Slack(layout, model)
        staleness = Staleness(layout)
        self._noise = noise = Noise(layout, errors, staleness)
        self._bank = bank = OnsetBank(layout, errors)
        self._calibration = calibration = Calibration(layout, errors, model, self._contents, noise, self._slack)
        self._thresholds = Thresholds(bank, noise)
        witnesses = Witnesses(layout, model, calibration, self._history)
        self._judge = Judge(layout, model, calibration, noise, bank, self._thresholds, witnesses, self._slack)
        self._losses = Losses(layout, errors, model, calibration, self._history, self._ledger)
        self._faults = Faults(layout, errors, model, calibration, noise, bank, self._ledger)
        self._doubts = Doubts(errors, calibration, bank, witnesses, self._faults, self._losses)
        self._parts = {
            "monitor": self, "screen": self._screen, "contents": self._contents, "history": self._history,
            "model": model, "staleness": staleness, "noise": noise, "calibration": calibration, "bank": bank,
            "thresholds": self._thresholds, "judge": self._judge, "losses": self._losses, "faults": self._faults,
            "slack": self._slack,
        }  # fmt: skip
        self._started = False
        self._scan_s = line.scan_s or np.inf
        self._state: LineState = "blind"
        self._values = np.full(len(line.tags), np.nan)

    @property
    def findings(self) -> list[Finding]:
        """Those that have not ended."""
        return list(self._ledger.open.values())

    def feed(self, times: Floats, values: Floats) -> list[Finding]:
        """Take frames, and return the newest version of each finding that they raised or changed.

        `times` are Unix seconds; a frame not later than the last is ignored. `values` has a row a frame and a column
        for each of `line.tags`, in SI units, NaN where there is no good reading. Empty frames, or a gap once it
        has ended, raise `coverage`.
        """
        times, values = np.array(times, dtype=np.float64), np.array(values, dtype=np.float64, order="C")
        if values.shape != (len(times), len(self.line.tags)):
            raise ValueError(f"expected {len(times)} frames of {len(self.line.tags)} values, got {values.shape}")
        times, known, values, codes = self._screen.clean(times, values)
        row = 0
        while row < len(times):
            gap_s = min(max(_GAP_SCANS * self._scan_s, _SHORTEST_GAP_S), _LONGEST_GAP_S)
            if not self._started or times[row] - self._model.frame_time > gap_s:
                self._ledger.now = float(known[row])
                self._restart(float(times[row]), values[row])
                row += 1
                continue
            row, tick = self._model.advance(times, values, codes, row, gap_s)
            if tick:
                self._ledger.now = float(known[row - 1])
                self._take(tick)
        return self._ledger.take_changes()

    def dismiss(self, number: int, false_alarm: bool) -> None:
        """A dispatcher has closed this finding, so it is never reported again. An unknown number is ignored.

        After a false alarm the line's present state becomes the baseline. Otherwise the cause is still watched, and
        raises a new finding if it has not gone. Blindness always does.
        """
        self._ledger.drop(number)
        self._faults.dismiss(number, false_alarm)
        if (loss := self._losses.dismiss(number, false_alarm)) and false_alarm:
            self._thresholds.grow_wary(loss.window_s)
            self._bank.clear()

    def status(self) -> Status:
        sees = self._state != "blind"
        return Status(
            time=self._ledger.now or None,
            state=self._state,
            flow_m3s=float(self._model.span_flow[0]) if sees else None,
            imbalance_m3s=float(self._calibration.imbalance) if sees else None,
            sensitivity=self._judge.sensitivity() if sees else (),
            instruments=tuple(
                InstrumentStatus(tag, state, None if np.isnan(value) else value, self._screen.noise(column))
                for column, (tag, state, value) in enumerate(
                    zip(self.line.tags, self._faults.states, self._values.tolist(), strict=True)
                )
            ),
            batches=self._contents.batches(),
        )

    def gradient_line(self) -> GradientLine | None:
        """None while fewer than two gauges report."""
        layout, model, calibration = self._layout, self._model, self._calibration
        live = np.flatnonzero(calibration.last_live)
        if not calibration.ticks or not self._started or len(live) < 2:
            return None
        weight = GRAVITY * np.append(self._contents.density, self._contents.density[-1])
        # Give each span back the flow that known losses take: that is the leak-free line between the same ends.
        slope = model.span_friction[1]
        taken = np.cumsum(calibration.mean[self._errors.loss])[:-1]
        sag = np.append(0.0, np.cumsum(slope * (taken - np.average(taken, weights=slope))))
        pressure = model.pressure - np.interp(layout.edge_x, layout.node_x, sag + calibration.mean[self._errors.offset])
        gauges = []
        for node, (column, edge) in enumerate(zip(layout.gauge_column, layout.node_edge, strict=True)):
            if column >= 0:
                head = float(self._values[column] / weight[edge] + layout.edge_z[edge])
                heads = (head, float(sag[node] / weight[edge])) if node in live else (None, None)
                gauges.append(GaugePoint(self.line.tags[column], float(layout.node_x[node]), *heads))
        head_m = pressure / weight + layout.edge_z
        return GradientLine(model.frame_time, layout.edge_x, layout.edge_z, head_m, pressure, tuple(gauges))

    def save(self) -> bytes:
        return checkpoint.pack(
            self._parts,
            {
                "line": _fingerprint(self.line),
                "count": self._ledger.count,
                "now": self._ledger.now,
                "findings": [asdict(finding) for finding in self.findings],
                "losses": [asdict(loss) for loss in self._losses.open],
                "shifts": [asdict(shift) for shift in self._faults.shifts],
                "conditions": {key: asdict(condition) for key, condition in self._faults.conditions.items()},
                "doubts": [asdict(doubt) for doubt in self._doubts.open],
                "states": self._faults.states,
            },
        )

    @classmethod
    def restore(cls, line: Line, saved: bytes) -> Self:
        """If the line has changed since, its baseline is learned anew; open losses stay open as last estimated."""
        document, arrays = checkpoint.unpack(saved)
        monitor = cls(line)
        ledger, faults = monitor._ledger, monitor._faults
        ledger.count, ledger.now = document["count"], document["now"]
        for finding in document["findings"]:
            evidence = tuple(Evidence(**item) for item in finding.pop("evidence"))
            ledger.open[finding["number"]] = Finding(**finding, evidence=evidence)
        if document["line"] != _fingerprint(line):
            for finding in monitor.findings:
                if finding.kind not in ("leak", "tap"):
                    ledger.end(finding.number)
            return monitor
        checkpoint.fill(monitor._parts, arrays)
        monitor._contents.refresh()
        monitor._losses.open = [Loss(**loss) for loss in document["losses"]]
        monitor._doubts.open = [Doubt(**doubt) for doubt in document["doubts"]]
        faults.shifts = [Shift(**shift) for shift in document["shifts"]]
        faults.conditions = {key: Condition(**condition) for key, condition in document["conditions"].items()}
        faults.states = document["states"]
        return monitor

    def _restart(self, time: float, values: Floats) -> None:
        """At the first readings, and after a gap. What was learned is kept, so a leak that opened in the gap shows."""
        if self._started:
            self._faults.watch("coverage", True, "coverage", _BLIND, since=self._model.frame_time)
            self._scan_s *= 2  # the scan may simply have become slower
        self._started = bool(np.isfinite(values).any())
        if not self._started:
            self._take_outage(time, values)
            return
        self._contents.advance(values, np.zeros(len(self._layout.cell_x)), 0.0)
        self._model.start(time, values)
        self._calibration.unsettle(_RESTART_ERROR)
        self._bank.clear()

    def _take_outage(self, time: float, values: Floats) -> None:
        self._state, self._values = "blind", values
        self._faults.states = ["missing"] * len(values)
        self._faults.watch("coverage", True, "coverage", _BLIND, since=time)

    def _take(self, tick: Tick) -> None:
        model, calibration = self._model, self._calibration
        self._scan_s, self._values = tick.scan_s, tick.values
        if not tick.complete.any():
            self._started = False
            self._take_outage(tick.time, tick.values)
            return
        self._contents.advance(tick.values, model.entering, tick.seconds)
        before = calibration.mean.copy()
        self._bank.step(tick.time, tick.seconds, calibration.step(tick), before)
        if calibration.ticks <= _UNKNOWING_TICKS:  # so early, any cause at all fits
            self._bank.clear()
        self._history.add(tick, self._noise.is_calm)
        if verdict := self._judge.weigh(tick, self._losses.may_fall(self._bank.places), self._faults.shifted):
            self._accept(verdict, tick)
        if self._doubts.follow(tick, self._noise.is_calm):
            self._bank.clear()
        was_seeing, self._state = self._state != "blind", self._line_state()
        if was_seeing and self._state == "blind":  # the last of the evidence came from a line going out of sight
            self._bank.clear()
        is_slack = self._slack.is_present
        self._losses.follow(tick, self._state == "steady" and not is_slack)
        self._faults.follow(tick)
        self._faults.watch("coverage", self._state == "blind", "coverage", _BLIND)
        where = f" near km {self.line.km_at(self._slack.crest_x):.1f}" if is_slack else ""
        self._faults.watch("slack", is_slack, "hydraulic", f"Slack flow{where}: small leaks there cannot be seen.")

    def _accept(self, verdict: Verdict, tick: Tick) -> None:
        if not verdict.rival or not self._bank.is_ramp[verdict.slot]:
            self._thresholds.excuse(verdict.slot)
        if verdict.gross:
            self._faults.leave_out(verdict)
            self._model.start(tick.time, tick.values)
            self._calibration.unsettle(_RESTART_ERROR)
        elif verdict.rival:
            if verdict.tie and verdict.rival.cause == "meter":
                self._doubts.note(verdict, verdict.tie, tick.time)
            self._faults.accept(verdict, tick, bool(self._slack.unrest.any()))
        else:
            self._losses.accept(verdict, self._bank, tick)
        self._bank.clear()

    def _line_state(self) -> LineState:
        recent, nominal = self._noise.recent_flow, self._layout.nominal
        if not self._calibration.rows.any():
            return "blind"
        if self._judge.is_learning:
            return "learning"
        if np.abs(recent).max() < 0.03 * nominal:
            return "stopped"
        return "transient" if np.abs(self._model.span_flow - recent).max() > 0.01 * nominal else "steady"


def _fingerprint(line: Line) -> str:
    return sha256(line.hydraulics_json().encode()).hexdigest()
