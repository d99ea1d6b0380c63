import numpy as np

from gradeline_models.simulation.scenario import Scenario
from gradeline_models.simulation.simulator import simulate_run

START = 1_750_000_000.0


def record(line, seconds, **scenario):
    times, values, _ = simulate_run(line, Scenario(**scenario), seconds)
    return START + times, values


def only(line, *tags):
    """The line with just these instruments."""
    content = line.model_dump(by_alias=True)
    return type(line).model_validate(content | {"instrument": [i for i in content["instrument"] if i["tag"] in tags]})


def polled(times, values, periods_s):
    """Each column read at its own period, and held in between."""
    rows = np.arange(len(times))[:, None]
    frames = np.round(np.array(periods_s) / (times[1] - times[0])).astype(int)
    return np.take_along_axis(values, np.maximum(rows - (rows + np.arange(len(frames))) % frames, 0), axis=0)


def on_change(values, deadbands):
    """Each column kept until it has moved by its deadband."""
    values = values.copy()
    for row in range(1, len(values)):
        values[row] = np.where(np.abs(values[row] - values[row - 1]) < deadbands, values[row - 1], values[row])
    return values
