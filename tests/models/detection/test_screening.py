import numpy as np
import pytest

from gradeline_models.detection.monitor import Monitor
from tests.support.detection import changed, losses, only_losses, run, with_instruments
from tests.support.recordings import START, only

LEAK = {"at_s": 3600, "km": 21, "percent": 2}
THERMOMETER = {"tag": "TT-IN", "kind": "temperature", "km": 0, "unit": "degF"}


@pytest.fixture(scope="module")
def leaking(crude):
    return run(crude, 4800, leak=[LEAK])[:2]


@pytest.mark.parametrize("every", [1, 30], ids=["fast", "slow"])
@pytest.mark.parametrize("tag", ["PT-000", "PT-029", "FT-IN", "FT-OUT"])
@pytest.mark.parametrize("reading", [-9999, 32767, -7e11, np.inf])
def test_nonsense_leaves_no_trace(crude, leaking, every, tag, reading):
    times, values = (array[::every].copy() for array in leaking)
    column = crude.tags.index(tag)
    values[len(times) // 3 :, column][:2] = crude.instruments[column].to_si(reading)
    (loss,) = losses(changed(crude, scan_s=None), times, values)
    assert loss.raised_at > START + 3600 and loss.x_m == pytest.approx(21e3, abs=2000)


@pytest.mark.parametrize("more", [[], [THERMOMETER]], ids=["gauge and meter", "with a thermometer"])
def test_a_site_that_reports_zeros_is_one_alarm(crude, more):
    line = with_instruments(crude, *more)
    outage = {"km": 0, "kind": "zero", "at_s": 1200, "for_s": 1500}
    failure, loss = Monitor(line).feed(*run(line, 4000, outage=[outage], leak=[LEAK])[:2])
    assert set(failure.tags) == {"PT-000", "FT-IN", *(item["tag"] for item in more)} and failure.tag == "PT-000"
    assert failure.ended_at < START + 3000 and loss.raised_at > START + 3600


def test_a_dead_link_is_one_alarm(crude):
    (finding,) = Monitor(crude).feed(*run(crude, 2400, outage=[{"at_s": 1200, "for_s": 600}])[:2])
    assert finding.kind == "coverage" and finding.ended_at


@pytest.mark.parametrize("stops", [[], [(600, 2200)]], ids=["flowing", "shut in"])
@pytest.mark.parametrize("tag", ["PT-000", "PT-029", "PT-060"])
def test_a_gauge_on_calibration(crude, tag, stops):
    fault = {"tag": tag, "kind": "calibration", "at_s": 1500, "for_s": 900, "size": 6000}
    found = Monitor(crude).feed(*run(crude, 4200, stops, fault=[fault], leak=[LEAK])[:2])
    (loss,) = only_losses(found)
    assert loss.raised_at > START + 3600 and {(f.tag, bool(f.ended_at)) for f in found if f is not loss} == {
        (tag, True)
    }


def test_a_gauge_with_a_new_zero_comes_back(crude):
    fault = {"tag": "PT-029", "kind": "step", "size": 1500, "at_s": 1200}
    monitor = Monitor(crude)
    assert only_losses(monitor.feed(*run(crude, 3300, fault=[fault])[:2])) == []
    assert monitor.status().instruments[2].value is not None


def test_an_instrument_out_of_service_is_not_missing(crude):
    times, values, _ = run(crude, 1500, fault=[{"tag": "PT-014", "kind": "missing", "at_s": 600}])
    monitor = Monitor(crude)
    monitor.leave_out(["PT-014"])
    assert monitor.feed(times, values) == [] and monitor.status().instruments[1].state == "out_of_service"


def test_hourly_meters_outlast_nonsense_and_inlets_that_read_zero(crude):
    inlets = [{"tag": f"FT-{km}", "kind": "injection", "km": km, "unit": "m3/h"} for km in (10, 20, 30)]
    line = changed(with_instruments(only(crude, "FT-IN", "FT-OUT"), *inlets), scan_s=3600)
    hours, random = np.arange(24 * 20), np.random.default_rng(1)
    inflows = np.array([0.2, 0.08, 0.06, 0.05]) * (1 + 0.1 * np.sin(hours[:, None] / 9 + np.arange(4)))
    values = np.insert(inflows, 1, inflows.sum(axis=1), axis=1) * (1 + random.normal(0, 0.004, (len(hours), 5)))
    values[100, 0], values[200:203, [0, 2]] = -7e11, 0
    values[400:, 1] *= 0.85
    monitor = Monitor(line)
    (loss,) = only_losses(monitor.feed(START + 3600 * hours, values))
    assert 400 <= (loss.raised_at - START) / 3600 <= 403
    assert {item.state for item in monitor.status().instruments} == {"good"}


def test_the_return_of_a_gauge_does_not_bear_out_a_meter_that_drops_out_next(crude):
    line = changed(crude, scan_s=30)
    times, values, _ = run(line, 6000)
    values[150, line.tags.index("PT-060")], values[151, line.tags.index("FT-OUT")] = 1.0, 0.0
    twice = np.column_stack([times - 1, times]).ravel()  # so that neither passes for a spike
    assert only_losses(Monitor(line).feed(twice, np.repeat(values, 2, axis=0))) == []
