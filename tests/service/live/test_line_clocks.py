"""Lines whose scan is slow, whose tags come apart, or whose clocks disagree, fed at their own pace."""

import time

import pytest

from gradeline.store import lines
from gradeline_adapters.samples import Sample
from tests.support.worker import samples_of


class Pace:
    """Sends a steady line's readings, dated by the worker's clock."""

    def __init__(self, worker, frames):
        self.worker, self.frames = worker, iter(frames)

    def scan(self, ahead_s=None, tags=None, at=None):
        moment = at or time.time() + self.worker.ahead_s
        samples = samples_of(self.worker.line, [(moment, next(self.frames)[1])])
        self.worker.submit(
            [s._replace(time=moment + (ahead_s or {}).get(s.tag, 0)) for s in samples if s.tag in (tags or [s.tag])]
        )

    def wait(self, seconds, steps=3):
        for _ in range(steps):
            self.worker.turn(later_s=seconds / steps)

    def run(self, scans, scan_s, **options):
        for _ in range(scans):
            self.scan(**options)
            self.wait(scan_s)


def scanned(line, scan_s):
    return line.model_copy(update={"scan_s": scan_s})


def late(worker):
    return worker.runtime.engine.outcomes["late"]


def test_a_fast_clock_does_not_hurry_a_slow_line(start, crude, leak_frames):
    worker = start(lines=[scanned(crude, 20)])
    Pace(worker, leak_frames).run(5, 20, ahead_s={"PT-045": 50})
    assert late(worker) == 0


def test_the_majority_gets_the_clock_back_after_its_outage(start, crude, leak_frames):
    worker, fast = start(), dict.fromkeys(crude.tags[:2], 20)
    pace = Pace(worker, leak_frames)
    pace.run(2, 2, ahead_s=fast)
    pace.run(6, 2, ahead_s=fast, tags=fast)
    pace.run(14, 2, ahead_s=fast)
    before = late(worker)
    pace.run(3, 2, ahead_s=fast)
    assert late(worker) == before > 0


def test_a_line_that_waits_long_for_its_majority_is_blind(start, crude, leak_frames):
    worker = start()
    pace = Pace(worker, leak_frames)
    pace.run(3, 2, tags=crude.tags[:2])
    pace.run(12, 4, ahead_s=dict.fromkeys(crude.tags[2:], -200))
    assert worker.runtime.problems() == {"line crude": "blind"}


def test_on_a_slow_line_the_first_source_waits_for_the_second(start, crude, leak_frames):
    worker = start(lines=[scanned(crude, 60)])
    pace = Pace(worker, leak_frames)
    for _ in range(3):
        moment = time.time() + worker.ahead_s
        pace.scan(tags=crude.tags[:2], at=moment)
        pace.wait(4)
        pace.scan(tags=crude.tags[2:], at=moment)
        pace.wait(56)
    assert late(worker) == 0


@pytest.mark.parametrize(("stated", "scan_s"), [(None, 60), (None, 3600), (3600, 3600)])
def test_a_slow_line_is_not_silent_between_scans_nor_after_a_restart(start, crude, leak_frames, stated, scan_s):
    def silences():
        return [a for a in worker.items("alarms", kind="coverage") if "no readings" in a["summary"]]

    line = scanned(crude, stated)
    worker = start(lines=[line])
    Pace(worker, leak_frames).run(3, scan_s)
    at_first = silences()
    Pace(worker, leak_frames).run(8, scan_s)
    worker.runtime.close()
    worker = start(lines=[line], ahead_s=worker.ahead_s)
    assert worker.get("lines/crude")["state"] != "blind"
    Pace(worker, leak_frames).run(2, scan_s)
    assert silences() == at_first and len(at_first) == (0 if stated else 2)
    worker.turn(later_s=3 * scan_s)
    assert len(silences()) == len(at_first) + 1


def test_days_of_bad_readings_do_not_pile_up(start, crude, leak_frames):
    worker = start()
    Pace(worker, leak_frames).run(2, 2)
    for _ in range(3):
        now = time.time() + worker.ahead_s
        worker.turn(later_s=86_400, samples=[Sample(tag, now + n, None) for n in range(100) for tag in crude.tags])
    assert worker.runtime.engine.outcomes["bad"] == 2100
    assert not worker.runtime.overview.watches["crude"].framer._aligner._waiting
    assert lines.checkpoint(worker.runtime.database, "crude")[0] > now - 86_400  # nor does a restart read them all
