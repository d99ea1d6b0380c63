"""The layout as the transient model's kernels take it."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, Records, records
from gradeline_models.detection.layout import MOST_MODELLED_NODES, Layout
from gradeline_models.detection.screening.ticks import TICK_S

_SHORTEST_HALF_PERIOD = 1.4  # times the filter's step, which cannot show a faster standing wave
_STEPS_A_LONG_SPAN = 2  # of the filter, while a wave crosses it: as many as in a span of 10 km
_MOST_MODES = 5
_FRICTION_BORE_POWER = -4.75  # Blasius


class Geometry(NamedTuple):
    """The nodes, spans, gauges, meters and standing waves, as records."""

    nodes: Records
    spans: Records
    gauges: Records
    meters: Records  # those at the ends, then the branches
    modes: Records  # the slowest standing waves of each span
    meter_lever: Floats  # (node, meter)
    nominal: float
    step_s: float  # of the characteristics
    filter_step_s: float  # at least


def geometry_of(layout: Layout) -> Geometry:
    spans, gauge_node, nodes = layout.spans, layout.gauges.node, np.arange(layout.node_count)
    ends = [(column, end) for end, column in enumerate(layout.end_meters) if column >= 0]
    branches = layout.meters.branch != 0
    edge = np.array([end * layout.node_edge[-1] for _, end in ends] + list(layout.meters.edge[branches]), np.int64)
    meters = records(
        len(edge),
        column=np.array([column for column, _ in ends] + layout.branches, dtype=np.int64),
        edge=edge,
        sign=np.array([1.0 - 2 * end for _, end in ends] + list(layout.meters.branch[branches])),
        end_node=np.array([end * layout.span_count for _, end in ends] + [-1] * len(layout.branches), dtype=np.int64),
    )
    # With as many nodes as it can bear, a longer line gets longer steps and not more standing waves.
    is_full = layout.node_count >= MOST_MODELLED_NODES
    filter_step_s = float(spans.travel_s.mean()) / _STEPS_A_LONG_SPAN * is_full
    half_period_s = _SHORTEST_HALF_PERIOD * max(filter_step_s, TICK_S)
    counts = np.clip(spans.travel_s // half_period_s, 1, _MOST_MODES).astype(int)
    mode_span = np.repeat(nodes[:-1], counts)
    order = np.concatenate([np.arange(1, count + 1) for count in counts])
    frequency = order * np.pi / np.sqrt(layout.span_inertia * layout.span_capacity)[mode_span]
    sides = np.concatenate([spans.inlet, spans.outlet])
    return Geometry(
        records(
            len(nodes),
            edge=layout.node_edge,
            upstream=np.searchsorted(gauge_node, nodes),  # its gauges; the same one, but at a station or valve
            downstream=np.searchsorted(gauge_node, nodes, "right") - 1,
            impedance=layout.node_impedance,
            ringing_s=2 * layout.to_nodes(spans.travel_s),
            is_metered=np.isin(nodes, meters["end_node"]),
        ),
        records(
            layout.span_count,
            first=spans.edge[:-1],
            end=spans.edge[1:],
            inlet=spans.inlet,
            outlet=spans.outlet,
            travel_s=spans.travel_s,
            settling_s=spans.settling_s,
            inertia=layout.span_inertia,
        ),
        records(
            len(gauge_node),
            column=layout.gauges.column,
            node=gauge_node,
            capacity=np.bincount(sides, np.tile(layout.span_capacity / 2, 2)),
        ),
        meters,
        records(len(order), span=mode_span, order=order, frequency=frequency),
        np.ascontiguousarray(lever(layout, layout.edge_x[edge]).T),
        layout.nominal,
        layout.step_s,
        filter_step_s,
    )


def lever(layout: Layout, x: Floats) -> Floats:
    """How a withdrawal at each x divides between the nodes: (len(x), nodes), by shares of friction."""
    return lever_on(np.arange(layout.node_count), in_nodes(layout, x))


def in_nodes(layout: Layout, x: Floats) -> Floats:
    """Each x as the number of the node before it, plus the share of its span's friction that lies between them."""
    friction = np.append(0.0, np.cumsum(layout.cell_length * layout.cell_bore**_FRICTION_BORE_POWER))
    edges_in_nodes = np.interp(friction, friction[layout.node_edge], np.arange(layout.node_count))
    return np.asarray(np.interp(x, layout.edge_x, edges_in_nodes))


def lever_on(nodes: Ints | list[int], places_in_nodes: Floats) -> Floats:
    """The share of a withdrawal at each place that falls to each of these nodes."""
    return np.asarray(np.maximum(1 - np.abs(places_in_nodes[:, None] - nodes), 0))
