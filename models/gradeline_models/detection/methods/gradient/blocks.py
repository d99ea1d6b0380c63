"""Means over each minute of the flows that spans and meters show, and their change from a baseline."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Records, kernel
from gradeline_models.detection.screening.ticks import Tick
from gradeline_models.detection.state.operation import Operation

BLOCK_S = 60.0
BLOCKS = 48
PRESENT, BASELINE = 3, 5  # blocks in each
_LEAST_FLOW = 0.3  # at less, friction is too slight to read
_STEADY_UNREST = 0.02
_SAME_FLOW, SAME_BRANCH = 0.12, 0.01  # a baseline holds only near the flow at which it was taken
_FLOW_DOUBT = 0.05  # of a change in flow: friction and meters follow it only roughly as modelled
_PACKING_DOUBT = 0.3
_LIQUID_DOUBT = 0.3  # of the modelled change in a span's friction, from batches, heat and drag reducer


class Blocks(NamedTuple):
    """Means over a minute, oldest first. The last row is the sum of the block that is under way."""

    totals: Records
    readings: Floats  # (block, column)
    flows: Floats  # (block, element), NaN where it cannot be read
    friction: Floats  # (block, element): modelled, as a logarithm of flow


@kernel
def add_tick(
    blocks: Blocks, elements: Records, tick: Tick, operation: Operation, node_x: Floats, nominal: float
) -> bool:
    """Add a tick to the block under way. Returns whether that has ended."""
    totals, block, seconds = blocks.totals, blocks.totals[BLOCKS], tick.seconds
    if not seconds:
        block["unrest"] = np.inf
        return False
    for column in range(len(tick.values)):
        blocks.readings[BLOCKS, column] += tick.values[column] * seconds
    for index, element in enumerate(elements):
        span, liquid = operation.spans[element["span"]], operation.liquid.spans[element["span"]]
        if element["column"] >= 0:
            flow = tick.values[element["column"]]
        else:
            is_readable = not (span["has_pig"] or span["rise_pa"] or span["valve_travel"])
            flow = span["gradient_flow"] if is_readable else np.nan
            blocks.friction[BLOCKS, index] += np.log(liquid["loss"]) / element["power"] * seconds
        blocks.flows[BLOCKS, index] += flow / nominal * seconds
    block["pack"] = 0
    for index, liquid in enumerate(operation.liquid.spans):
        block["shrinkage"] += liquid["shrinkage"] * seconds
        block["pack"] += liquid["capacity"] * operation.spans[index]["mean_pa"]
    block["unrest"] = max(block["unrest"], np.inf if operation.is_relieving or operation.void_m3 else operation.unrest)
    block["flow"] += operation.flow / nominal * seconds
    block["time"], block["seconds"] = tick.time, block["seconds"] + seconds
    if block["seconds"] < BLOCK_S - 1:
        return False
    block["packing"] = (block["pack"] - totals[BLOCKS - 1]["pack"]) / (tick.time - totals[BLOCKS - 1]["time"])
    block["flow"], block["shrinkage"] = block["flow"] / block["seconds"], block["shrinkage"] / block["seconds"]
    if block["seconds"] > 10 * BLOCK_S:  # each frame of a slow scan shows a settled line
        block["unrest"] = 0
    for table in (blocks.readings, blocks.flows, blocks.friction):
        for column in range(table.shape[1]):
            table[BLOCKS, column] /= block["seconds"]
            for row in range(BLOCKS):
                table[row, column] = table[row + 1, column]
            table[BLOCKS, column] = 0
    for row in range(BLOCKS):
        totals[row] = totals[row + 1]
    block["seconds"] = block["unrest"] = block["flow"] = block["shrinkage"] = 0
    return True


@kernel
def are_steady(totals: Records, first: int, end: int) -> bool:
    oldest = totals[BLOCKS - 1]["time"] - 2 * BLOCKS * max(totals[BLOCKS - 1]["seconds"], BLOCK_S)
    for block in totals[first:end]:
        is_known = block["time"] > oldest and not np.isnan(block["packing"])
        if not (is_known and block["unrest"] < _STEADY_UNREST and abs(block["flow"]) > _LEAST_FLOW):
            return False
    return True


@kernel
def changes_since(
    blocks: Blocks, elements: Records, end: int, scatter: Floats, pace: float, nominal: float
) -> tuple[Floats, Floats]:
    """Each element's change of flow from the baseline to the present, and its weight. Learns the scatter at `pace`."""
    change, weight, friction = np.zeros(len(elements)), np.zeros(len(elements)), np.zeros(len(elements))
    flow = packing = 0.0
    for row in range(end - BASELINE, BLOCKS):
        share = -1 / BASELINE if row < end else 1 / PRESENT if row >= BLOCKS - PRESENT else 0.0
        if share:
            flow, packing = flow + share * blocks.totals[row]["flow"], packing + share * blocks.totals[row]["packing"]
            for i in range(len(elements)):
                change[i] += share * blocks.flows[row, i]
                friction[i] += share * blocks.friction[row, i]
    mean = total = 0.0
    for i, element in enumerate(elements):
        if np.isnan(change[i]) or abs(flow) > _SAME_FLOW:
            change[i] = 0
            continue
        # What is being packed into the line upstream does not reach this element.
        change[i] += packing / nominal * (element["start"] + element["end"]) / (2 * elements[-1]["end"])
        doubt = max(element["doubt"] ** 2, scatter[i]) + (_FLOW_DOUBT * flow) ** 2 + (_LIQUID_DOUBT * friction[i]) ** 2
        weight[i] = 1 / (doubt + (_PACKING_DOUBT * packing / nominal) ** 2)
        mean, total = mean + weight[i] * change[i], total + weight[i]
    for i in range(len(elements)):
        if weight[i]:  # clipped, so that a leak raises its own threshold but slowly
            scatter[i] += pace * (min((change[i] - mean / total) ** 2, 4 / weight[i]) - scatter[i])
    return change, weight
