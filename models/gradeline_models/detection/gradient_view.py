"""The modelled leak-free gradient line, with the gauges held against it, for people to look at."""

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.method import TransientMethod
from gradeline_models.detection.results import GaugePoint, GradientLine
from gradeline_models.detection.state.parcels import Liquid
from gradeline_models.units import GRAVITY


def gradient_line_of(layout: Layout, transient: TransientMethod, liquid: Liquid, values: Floats) -> GradientLine | None:
    """None while fewer than two gauges report."""
    gauges, cells = layout.gauges, transient.model.cells
    readings = np.where(gauges.column >= 0, np.append(values, np.nan)[gauges.column], np.nan)
    if not transient.is_started or np.isfinite(readings).sum() < 2:
        return None
    # Every edge, and once more the upstream side of each node that has two.
    doubled = layout.node_edge[gauges.node[1:][np.diff(gauges.node) == 0]]
    edges = np.insert(np.arange(len(layout.edge_x)), doubled, doubled)
    pressure = np.insert(np.append(cells.inlet_pa, cells.outlet_pa[-1]), doubled, cells.outlet_pa[doubled - 1])
    points = layout.node_edge[gauges.node] + np.arange(len(gauges.node)) - gauges.node
    offset, sag = transient.baseline()
    pressure -= np.interp(np.arange(len(edges)), points, sag[gauges.node] + offset)
    weight = GRAVITY * liquid.cells["density"][np.minimum(edges, len(liquid.cells) - 1)]
    x, elevation, shown = layout.edge_x[edges], layout.edge_z[edges], []
    for column, node, point, reading in zip(gauges.column, gauges.node, points, readings, strict=True):
        if column >= 0:
            heads = float(reading / weight[point] + elevation[point]), float(sag[node] / weight[point])
            shown.append(
                GaugePoint(
                    layout.line.tags[column], float(x[point]), *(heads if np.isfinite(reading) else (None, None))
                )
            )
    return GradientLine(
        float(transient.model.clock["time"]), x, elevation, pressure / weight + elevation, pressure, tuple(shown)
    )
