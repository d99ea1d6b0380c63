"""Prometheus metrics, read from the running service when they are scraped."""

from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gradeline.runtime import Runtime
from gradeline_models.detection.results import Kind, LineState


class RuntimeCollector(Collector):
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime

    def collect(self) -> Iterator[Metric]:
        engine, sources = self._runtime.engine, self._runtime.sources
        watches = engine.watches.items()
        yield _family(
            "open_alarms",
            "Alarms that have not ended.",
            ["line", "kind"],
            [([name, kind], watch.open_alarms(kind)) for name, watch in watches for kind in get_args(Kind)],
        )
        yield _family(
            "line_state",
            "1 for the state that the line is in.",
            ["line", "state"],
            [([name, state], state == watch.state) for name, watch in watches for state in get_args(LineState)],
        )
        yield _family(
            "last_frame_timestamp_seconds",
            "Event time of the newest frame.",
            ["line"],
            [([name], watch.status.time) for name, watch in watches],
        )
        yield _family(
            "imbalance_cubic_meters_per_second",
            "Compensated balance against the baseline.",
            ["line"],
            [([name], watch.status.imbalance_m3s) for name, watch in watches],
        )
        yield _family(
            "source_up",
            "1 while the source is subscribed.",
            ["source"],
            [([name], source.health.connected) for name, source in sources.items()],
        )
        yield _family(
            "webhook_up",
            "0 while deliveries fail.",
            ["receiver"],
            [([courier.name], not courier.problem) for courier in self._runtime.couriers],
        )
        yield _family("engine_up", "0 while storing or detecting fails.", [], [([], not engine.problem)])
        yield _family("backlog_messages", "Messages waiting to be stored.", [], [([], engine.backlog)])
        yield _family(
            "samples_total",
            "Samples by what became of them.",
            ["outcome"],
            [([outcome], count) for outcome, count in list(engine.outcomes.items())],
        )
        yield _family(
            "source_errors_total",
            "Unreadable messages and server overflows.",
            ["source", "reason"],
            [
                ([name, reason], n)
                for name, source in sources.items()
                for reason, n in list(source.health.rejected.items())
            ],
        )


def _family(name: str, about: str, labels: list[str], rows: Iterable[tuple[Sequence[str], float | None]]) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"gradeline_{name}", about, labels=labels)
    for values, value in rows:
        if value is not None:
            family.add_metric(values, float(value))
    return family
