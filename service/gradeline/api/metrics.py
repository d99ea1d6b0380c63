"""Reads the Prometheus metrics from memory at each scrape. Each worker reports its own lines and sources."""

from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from itertools import chain
from typing import get_args

from gradeline.alarms.alarm import ACTIVE_STATES, PeriodKind
from gradeline.api.exposition import Family
from gradeline.live.watch import Watch
from gradeline.worker.runtime import Runtime
from gradeline_models.detection.results import Kind, LineState, MethodState
from gradeline_models.units import HOUR_S

_OUTCOMES = ("good", "bad", "duplicate", "out_of_order", "late", "historical", "wrong_clock", "unknown_tag", "overflow")
_METHOD_STATES = get_args(MethodState)


class RuntimeCollector:
    """Collects the metrics of one worker."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def collect(self) -> Iterator[Family]:
        watches = list(self._runtime.overview.own().values())
        yield from chain(
            self._alarms(),
            self._lines(watches),
            self._periods(),
            self._methods(watches),
            self._sources(),
            self._service(),
        )

    def _alarms(self) -> Iterator[Family]:
        opened: Counter[tuple[str, str]] = Counter()
        waiting: Counter[tuple[str, str]] = Counter()
        suppressed: Counter[tuple[str, str]] = Counter()
        ruptured: Counter[str] = Counter()
        for alarm in self._runtime.fallback.alarms():
            if alarm.state in ACTIVE_STATES:
                opened[alarm.line, alarm.kind] += not alarm.ended_at
                waiting[alarm.line, alarm.kind] += alarm.state == "unacknowledged"
                suppressed[alarm.line, alarm.kind] += alarm.suppressed and not alarm.ended_at
                ruptured[alarm.line] += alarm.rupture and not alarm.ended_at
        lines = dict.fromkeys([*self._runtime.overview.lines, *(line for line, _ in opened)])  # removed ones too
        keys = [(line, kind) for line in lines for kind in get_args(Kind)]
        yield Family("open_alarms", "Alarms that have not ended.", ["line", "kind"], [(k, opened[k]) for k in keys])
        yield Family(
            "unacknowledged_alarms",
            "Alarms that call for attention.",
            ["line", "kind"],
            [(k, waiting[k]) for k in keys],
        )
        yield Family(
            "suppressed_alarms",
            "Open alarms that a period of maintenance or test keeps from the usual receivers.",
            ["line", "kind"],
            [(k, suppressed[k]) for k in keys],
        )
        ruptures = [([line], ruptured[line]) for line in lines]
        yield Family("open_ruptures", "Open loss alarms that are ruptures.", ["line"], ruptures)

    def _lines(self, watches: Sequence[Watch]) -> Iterator[Family]:
        views = [watch.summary for watch in watches]
        states = [([view.name, state], state == view.state) for view in views for state in get_args(LineState)]
        yield Family("line_state", "1 for the state that the line is in.", ["line", "state"], states)
        for name, about, values in (
            (
                "last_frame_timestamp_seconds",
                "Event time of the newest frame.",
                [v.time.timestamp() if v.time else None for v in views],
            ),
            ("flow_cubic_meters_per_second", "Flow at the inlet.", [_per_second(v.flow_m3h) for v in views]),
            (
                "imbalance_cubic_meters_per_second",
                "Compensated balance against the baseline.",
                [_per_second(v.imbalance_m3h) for v in views],
            ),
            (
                "sensitivity_cubic_meters_per_second",
                "The smallest leak that can be seen now.",
                [_per_second(min((s.rate_m3h for s in v.sensitivity), default=None)) for v in views],
            ),
            (
                "closed_loss_cubic_meters_per_second",
                "Losses whose alarms were closed, until the line is seen to be tight.",
                [_per_second(v.closed_loss_m3h or 0.0) for v in views],
            ),
            (
                "accepted_loss_cubic_meters_per_second",
                "Losses that were accepted as baseline.",
                [_per_second(v.accepted_loss_m3h or 0.0) for v in views],
            ),
            (
                "faulty_instruments",
                "Instruments that are not good.",
                [sum(state != "good" for state in watch.snapshot.instrument_states()) for watch in watches],
            ),
        ):
            yield Family(name, about, ["line"], zip(([view.name] for view in views), values, strict=True))
        yield Family(
            "unwatched_lines", "Lines that no worker watches.", [], [([], len(self._runtime.overview.unwatched()))]
        )

    def _periods(self) -> Iterator[Family]:
        running = self._runtime.periods.running()
        kinds = {name: period.kind for name, period in running.items()}
        yield Family(
            "line_period",
            "1 while the line is in maintenance or under test.",
            ["line", "period"],
            [([name, k], k == kinds.get(name)) for name in self._runtime.overview.lines for k in get_args(PeriodKind)],
        )
        ends = [([name], period.until.timestamp()) for name, period in running.items()]
        yield Family("period_end_timestamp_seconds", "When the line's period ends by itself.", ["line"], ends)

    def _methods(self, watches: Sequence[Watch]) -> Iterator[Family]:
        methods = [(watch.line.name, each) for watch in watches for each in watch.snapshot.methods()]
        yield Family(
            "method_state",
            "1 for the state that a method of detection is in.",
            ["line", "method", "state"],
            (([line, m.name, state], state == m.state) for line, m in methods for state in _METHOD_STATES),
        )
        yield Family(
            "method_sensitivity_cubic_meters_per_second",
            "The smallest leak that a method can see now.",
            ["line", "method"],
            (([line, m.name], min((s.rate_m3s for s in m.sensitivity), default=None)) for line, m in methods),
        )

    def _sources(self) -> Iterator[Family]:
        runtime = self._runtime
        health = {name: source.health for name, source in list(runtime.sources.items())}
        yield Family(
            "source_up",
            "1 while the source is subscribed.",
            ["source"],
            [([n], h.connected) for n, h in health.items()],
        )
        errors = [([name, reason], count) for name, h in health.items() for reason, count in list(h.rejected.items())]
        yield Family(
            "source_errors_total", "Messages and values that a source could not use.", ["source", "reason"], errors
        )
        for gauge in sorted({gauge for h in health.values() for gauge in list(h.gauges)}):
            yield Family(
                f"source_{gauge}",
                "As the source reports it.",
                ["source"],
                [([n], h.gauges.get(gauge)) for n, h in health.items()],
            )
        counts = [
            ([outcome], runtime.engine.outcomes[outcome] + runtime.intake.refused[outcome]) for outcome in _OUTCOMES
        ]
        yield Family("samples_total", "Samples by what became of them.", ["outcome"], counts)
        read = [((), runtime.engine.history.samples_read)]
        yield Family("journal_samples_read_total", "Samples that this worker has read from the journal.", [], read)
        yield Family("backlog_samples", "Samples waiting to be stored.", [], [([], runtime.intake.backlog)])

    def _service(self) -> Iterator[Family]:
        loops, receivers = self._runtime.loops.items(), self._runtime.receiver_status.items()
        yield Family("build_info", "The version that runs.", ["version"], [([version("gradeline")], 1)])
        yield Family("workers", "Workers on this database.", [], [([], self._runtime.leases.workers)])
        expiry = [((), self._runtime.opcua_certificate_expiry)]
        yield Family(
            "opcua_server_certificate_expiry_timestamp_seconds",
            "When our OPC UA server's certificate expires.",
            [],
            expiry,
        )
        is_storing = not self._runtime.fallback.since
        yield Family("database_up", "0 while detection goes on from memory.", [], [([], is_storing)])
        yield Family(
            "part_up", "0 while a part of the service fails.", ["part"], [([n], not loop.problem) for n, loop in loops]
        )
        yield Family(
            "part_failures_total", "Failed runs of a part.", ["part"], [([n], loop.failures) for n, loop in loops]
        )
        yield Family(
            "receiver_up",
            "0 while deliveries fail.",
            ["receiver"],
            [([n], not problem) for n, (_, problem) in receivers],
        )
        yield Family(
            "waiting_deliveries", "Messages not yet taken.", ["receiver"], [([n], count) for n, (count, _) in receivers]
        )


def _per_second(flow_m3h: float | None) -> float | None:
    return None if flow_m3h is None else flow_m3h / HOUR_S
