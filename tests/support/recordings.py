from itertools import takewhile

import numpy as np

from gradeline_models.simulation.scenario import Scenario
from gradeline_models.simulation.simulator import simulate

START = 1_750_000_000.0


def record(line, seconds, **scenario):
    times, values = zip(
        *takewhile(lambda frame: frame[0] <= seconds, simulate(line, Scenario(**scenario))), strict=True
    )
    return START + np.array(times), np.array(values)


def only(line, *tags):
    """The line with just these instruments."""
    content = line.model_dump(by_alias=True)
    return type(line).model_validate(content | {"instrument": [i for i in content["instrument"] if i["tag"] in tags]})
