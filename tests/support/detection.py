import numpy as np

from gradeline_models.detection.monitor import Monitor
from gradeline_models.line import Line
from gradeline_models.simulation.operations import with_stop
from gradeline_models.simulation.scenario import Scenario
from gradeline_models.simulation.simulator import simulate_run
from tests.support.recordings import START


def changed(line, **keys):
    return Line.model_validate(line.model_dump(by_alias=True) | keys)


def with_instruments(line, *instruments):
    return changed(line, instrument=[*line.model_dump(by_alias=True)["instrument"], *instruments])


def run(line, seconds, stops=(), block_valves=False, **keys):
    """Times, values and truth. Each stop is (at_s, for_s), and leaves the line under pressure."""
    scenario = Scenario(**keys)
    for at_s, for_s in stops:
        scenario = with_stop(line, scenario, at_s, for_s, block_valves=block_valves, outlet_after_s=-45)
    times, values, truth = simulate_run(line, scenario, seconds)
    return START + times, values, truth


def only_losses(findings):
    return sorted((f for f in findings if f.kind in ("leak", "tap")), key=lambda finding: finding.raised_at)


def losses(line, times, values, **options):
    return only_losses(Monitor(line, **options).feed(times, values))


class Playing:
    """A monitor that is fed a recording a piece at a time, and restored from its checkpoint before each."""

    def __init__(self, line, times, values, *_):
        self.monitor, self._times, self._values, self._row = Monitor(line), times, values, 0

    def until(self, seconds):
        self.monitor = Monitor.restore(self.monitor.line, self.monitor.save())
        rows = slice(self._row, int(np.searchsorted(self._times, START + seconds)))
        self._row = rows.stop
        return self.monitor.feed(self._times[rows], self._values[rows])
