import random

import pytest

from gradeline_adapters.mqtt.pacing import ReadPacing

COMMIT_S, MESSAGE_BYTES = 0.01, 100


def reads_of(seconds, rate, window):
    """How many messages each read brings from a broker with this window, when they come at about this rate."""
    pacing, draw, now, queued, reads, wait_s = ReadPacing(), random.Random(1), 0.0, 0.0, [], 0.0
    while now < seconds:
        now += (elapsed_s := max(wait_s, COMMIT_S))
        queued += rate * elapsed_s * draw.uniform(0.8, 1.2)
        if count := min(int(queued), window):
            queued, wait_s = queued - count, pacing.wait_s(count * MESSAGE_BYTES, count, now)
            reads.append(count)
    return reads


def test_a_busy_broker_with_a_wide_window_is_read_about_ten_times_a_second():
    assert len(reads_of(600, 1000, 10_000)) < 600 * 12


@pytest.mark.parametrize("window", [20, 50, 200])
def test_waiting_does_not_starve_a_narrow_window(window):
    rate = 0.8 * window / COMMIT_S
    assert sum(reads_of(60, rate, window)) > 0.99 * rate * 60


def test_a_flood_is_read_without_waiting():
    assert ReadPacing().wait_s(250_000, 2500, 0.0) == 0
