"""Gives the modelled leak-free gradient line, with the gauges held against it, for people to look at."""

import math

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.method import TransientMethod
from gradeline_models.detection.results import GaugePoint, GradientLine
from gradeline_models.detection.state.parcels import Liquid
from gradeline_models.units import GRAVITY


def gradient_line_of(layout: Layout, transient: TransientMethod, liquid: Liquid, values: Floats) -> GradientLine | None:
    """Gives the line as the transient model has it, whose `liquid` this is, and every gauge of `layout`.

    None while fewer than two gauges report.
    """
    modelled, cells = transient.layout, transient.model.cells
    readings = np.append(values, np.nan)[layout.gauges.column]  # a lacking gauge has the column −1
    if not transient.is_started or np.isfinite(readings).sum() < 2:
        return None
    # Every edge, and once more the upstream side of each node that has two gauges.
    nodes = modelled.gauges.node
    doubled = modelled.node_edge[nodes[1:][np.diff(nodes) == 0]]
    edges = np.sort(np.concatenate([np.arange(len(modelled.edge_x)), doubled]))
    pressure = np.append(cells.inlet_pa, cells.outlet_pa[-1])[edges]
    pressure[doubled + np.arange(len(doubled))] = cells.outlet_pa[doubled - 1]
    points = modelled.node_edge[nodes] + np.arange(len(nodes)) - nodes
    offset, sag = transient.baseline()
    pressure -= np.interp(np.arange(len(edges)), points, sag[nodes] + offset)
    weight = GRAVITY * liquid.cells["density"][np.minimum(edges, len(liquid.cells) - 1)]
    x, elevation = modelled.edge_x[edges], modelled.edge_z[edges]
    gauge_weight = weight[np.abs(x - layout.gauge_x[:, None]).argmin(axis=1)]
    heads = readings / gauge_weight + layout.gauge_z
    deviations = np.interp(layout.gauge_x, modelled.node_x, sag) / gauge_weight
    gauges = (each.tolist() for each in (layout.gauges.column, layout.gauge_x, heads, deviations))
    shown = [
        GaugePoint(layout.line.tags[column], at, *((head, deviation) if math.isfinite(head) else (None, None)))
        for column, at, head, deviation in zip(*gauges, strict=True)
        if column >= 0
    ]
    return GradientLine(
        float(transient.model.clock["time"]), x, elevation, pressure / weight + elevation, pressure, tuple(shown)
    )
