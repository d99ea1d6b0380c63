"""Data shaped like published measurements of real lines. None of it comes from the detector's own model."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gradeline_models.detection.monitor import Monitor
from tests.support.detection import changed, losses, run
from tests.support.recordings import START, on_change, only


def wander(random, count, spread, memory):
    kept = np.exp(-1 / memory)
    return lfilter([spread * np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=count))


def ends_only(crude, km, diameter_mm, flow_m3h, kinds, **keys):
    instruments = [
        i.model_dump() | {"km": km * bool(i.km)} for i in crude.instruments if i.km in (0, 60) and i.kind in kinds
    ]
    pipe = {"to_km": km, "outer_diameter_mm": diameter_mm, "wall_mm": 8}
    flat = {"km": [0, km], "elevation_m": [0, 0]}
    keys = {"profile": flat, "pump": None, "valve": [], "route": None} | keys
    return changed(crude, nominal_flow_m3h=flow_m3h, pipe=[pipe], instrument=instruments, **keys)


@pytest.mark.parametrize("seed", range(2))
def test_custody_meters_whose_imbalance_follows_the_flow(crude, seed):
    line, random = ends_only(crude, 432, 720, 2000, ["flow"], scan_s=300), np.random.default_rng(seed)
    count = 35 * 288
    rate = np.repeat(random.uniform(0.55, 1.1, count // 144), 144)
    arriving = lfilter([0.4], [1, -0.6], rate, zi=[0.6 * rate[0]])[0]
    imbalance = np.interp(arriving, [0.55, 1.1], [0.036, 0.009]) + wander(random, count, 0.005, 288)
    values = line.nominal_flow_m3s * np.column_stack([rate, arriving * (1 - imbalance)])
    values *= 1 + random.normal(0, 0.004, values.shape)
    values[random.integers(0, count, 35), 1] *= 0.95
    values[-100:, 1] *= 0.7
    (loss,) = losses(line, START + 300.0 * np.arange(count), values)
    assert 0 < loss.raised_at - START - 300 * (count - 100) < 2 * 3600


def test_a_line_that_is_mostly_shut_in_and_cools_to_vacuum(crude):
    hill = {"km": [0, 40, 99], "elevation_m": [0, 90, 10]}
    line = ends_only(
        crude, 99, 273, 150, ["flow", "pressure"], scan_s=15, profile=hill, thermal={"ground_c": 12, "inlet_c": 24}
    )
    day = 86400
    field = {"pulsation_kpa": 10, "deadband_kpa": 2.5, "deadband_percent": 0.7, "cut_off_percent": 1.5}
    times, values, truth = run(
        line, 2.2 * day, [(0.2 * day, 1.5 * day)], heat={"daily_swing_k": 2}, instruments=field,
        leak=[{"at_s": 2.1 * day, "km": 30, "percent": 6}],
    )  # fmt: skip
    assert truth.vapour_m3.max() > 2
    without_crest = changed(line, profile={"km": [0, 99], "elevation_m": [0, 10]}, thermal=None)
    for stated in (line, without_crest):
        (loss,) = losses(stated, times, values)
        assert 0 < loss.raised_at - START - 2.1 * day < 1800


@pytest.mark.parametrize("deadband", [0, 1e-3])
def test_data_cleaner_than_any_plant_gives_no_tiny_leaks(crude, deadband):
    times, values, _ = run(crude, 9000, noise=0.02, model_error=0)
    pulses = run(crude, 9000, noise=0.02, model_error=0, leak=[
        {"at_s": at_s, "km": km, "percent": 0.15, "closes_at_s": at_s + for_s}
        for at_s, km, for_s in ((2000, 21, 60), (4000, 50, 300), (6000, 5, 900))
    ])[1]  # fmt: skip
    assert np.abs(pulses - values).max() > 1000
    assert Monitor(crude).feed(times, on_change(pulses, deadband * np.abs(values[0]))) == []


def test_a_stopped_line_with_gauges_alone_says_that_it_is_blind(crude):
    line = only(crude, *crude.tags[:5])
    (finding,) = Monitor(line).feed(*run(line, 2400, [(1200, 9000)])[:2])
    assert finding.kind == "coverage"
