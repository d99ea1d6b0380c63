"""What is in the pipe: the density, viscosity, line pack and cooling of the liquid in each cell and span."""

import numpy as np

from gradeline_models.arrays import Floats, Records, direct, kernel, records
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.results import Batch
from gradeline_models.detection.state.parcels import (
    ROOM,
    Facts,
    Liquid,
    Parcels,
    carry,
    cell_means,
    friction_warming,
    ground_temperature,
)
from gradeline_models.fluid import REFERENCE_C, expansion_per_k, heat_capacity, viscosity_at
from gradeline_models.friction import darcy_factor
from gradeline_models.line import Fluid
from gradeline_models.units import GRAVITY

_TABLE_C = np.arange(-60.0, 201.0, 5.0)  # viscosities are looked up between these
_AT_THE_INLET = 0.01  # of the length
_USUAL_HEAT_TRANSFER = 2.0  # W/(m²·K) of a buried line
_STEEL_SWELL = 3.5e-5  # of the bore's volume, a kelvin
_GROUND_DOUBT_K, _UNKNOWN_EXCESS_K = 5.0, 15.0  # the stated ground temperature may be this wrong; with none stated
_MOST_DRAG_REDUCTION, _HALF_DOSE_PPM = 0.5, 10.0  # typical; the transient model learns the true strength
_FRONT_DOUBT = 0.02  # of the distance travelled: a batch front may pass a gauge sooner or later than is thought
_VISCOSITY_POWER = 0.2  # of turbulent friction


class Contents:
    """The liquid in the line, and its properties in each cell and span."""

    STATE = ("parcels", "count")

    def __init__(self, layout: Layout) -> None:
        self._layout, line = layout, layout.line
        self._carry = direct(carry)
        self._derive = direct(_derive)
        self._batch_from = direct(_batch_from)
        self._fluids = sorted(line.fluids, key=lambda fluid: fluid.density_kg_m3)
        self._facts = _facts(layout, self._fluids)
        facts = self._facts.line[0]
        self._varies = bool(line.thermal or max(facts["densitometer"], facts["inlet_thermometer"], facts["doser"]) >= 0)
        heat = records(1, inlet_c=np.nan, outlet_c=np.nan, transfer=1, density=np.nan, dose=0)
        room = ROOM if self._varies else 0
        self.parcels, self.count = Parcels(np.zeros(room), np.zeros((3, room)), heat), 0
        cells = records(
            len(layout.cell_x),
            standard_density=line.fluids[0].density_kg_m3,
            warmth=REFERENCE_C,
            dose=0,
            density=0,
            viscosity=0,
            capacity=0,  # m³ of line pack per Pa
            drag=1,  # the share of friction that drag reducer leaves
            loss=0,  # Pa of friction at the nominal flow
            lightness=0,  # its change is the share by which the batch changes friction
        )
        spans = records(
            layout.span_count,
            capacity=0,
            loss=0,
            lift=0,  # Pa that the climb takes
            shrinkage=0,  # m³/s, by cooling
            shrinkage_doubt=0,  # how wrong that may be at rest
            lightness=0,
            dosed=0,  # share of the greatest drag reduction
            crossing=0,  # share of its friction that is in doubt while a front is near a gauge
        )
        self.liquid = Liquid(cells, spans)
        self.refresh()

    def advance(self, values: Floats, cell_flow: Floats, seconds: float) -> None:
        if self._varies:
            self.count = self._carry(self.parcels, self.count, self._facts, self.liquid, values, cell_flow, seconds)
            self._derive(self.parcels, self.count, self._facts, self.liquid, cell_flow)

    def refresh(self) -> None:
        """Derive the liquid's properties from the parcels, as after a restore."""
        self._derive(self.parcels, self.count, self._facts, self.liquid, np.zeros(len(self.liquid.cells)))

    def batches(self) -> tuple[Batch, ...]:
        batches, first, x = [], 0, self._layout.edge_x
        while first < len(x) - 1:
            fluid, density, end = self._batch_from(self.liquid.cells, self._facts.fluids, first)
            batches.append(Batch(self._fluids[fluid].name, density, x.item(first), x.item(end)))
            first = end
        return tuple(batches)


@kernel
def _batch_from(cells: Records, fluids: Records, first: int) -> tuple[int, float, int]:
    """The fluid that a cell's density is nearest to, the mean density of its batch, and the cell after that."""
    fluid, total = 0, 0.0
    for cell in range(first, len(cells)):
        density, nearest = cells[cell]["standard_density"], 0
        for other in range(len(fluids)):
            if abs(density - fluids[other]["density"]) < abs(density - fluids[nearest]["density"]):
                nearest = other
        if cell > first and nearest != fluid:
            return fluid, total / (cell - first), cell
        fluid, total = nearest, total + density
    return fluid, total / (len(cells) - first), len(cells)


def _facts(layout: Layout, by_density: list[Fluid]) -> Facts:
    line, thermal = layout.line, layout.line.thermal
    density = np.array([fluid.density_kg_m3 for fluid in by_density])
    fluids = records(len(density), density=0, squeeze=0, expansion=0)
    fluids["density"], fluids["expansion"] = density, expansion_per_k(density)
    fluids["squeeze"] = [1 / (fluid.bulk_modulus_mpa * 1e6) for fluid in by_density]
    cells = records(len(layout.cell_x), x=0, length=0, bore=0, roughness=0, volume=0, wall=0, climb=0, cooling=0)
    cells["x"], cells["length"], cells["climb"] = layout.cell_x, layout.cell_length, np.diff(layout.edge_z)
    cells["bore"], cells["roughness"] = layout.cell_bore, layout.cell_roughness
    cells["volume"], cells["wall"] = layout.cell_volume, layout.cell_wall_capacity
    first = np.array(line.fluids[0].density_kg_m3)
    heat_per_m3k = float(first * heat_capacity(first, np.array(REFERENCE_C)))
    transfer = thermal.heat_transfer_w_m2k if thermal else _USUAL_HEAT_TRANSFER
    cells["cooling"] = 4 * transfer / (layout.cell_bore * heat_per_m3k)  # share of the excess lost in a second

    def at_inlet(columns: list[int]) -> int:
        return next((column for column in columns if layout.column_x[column] <= _AT_THE_INLET * layout.length), -1)

    thermometers, doser = layout.columns("temperature"), next(iter(layout.columns("dra")), -1)
    inlet = at_inlet(thermometers) if thermal else next(iter(thermometers), -1)
    outlet = thermometers[-1] if thermometers and layout.column_x[thermometers[-1]] > layout.length / 2 else -1
    facts = records(
        1,
        nominal=layout.nominal,
        zones=line.friction == "zones",
        first_density=float(first),
        heat_per_m3k=heat_per_m3k,
        ground_c=thermal.ground_c if thermal else np.nan,
        inlet_c=(thermal.ground_c if thermal.inlet_c is None else thermal.inlet_c) if thermal else REFERENCE_C,
        densitometer=at_inlet(layout.columns("density")),
        inlet_thermometer=inlet,
        outlet_thermometer=outlet,
        outlet_cell=min(np.searchsorted(layout.cell_x, layout.column_x[outlet]), len(cells) - 1) if outlet >= 0 else 0,
        doser=doser,
        doser_volume=np.interp(layout.column_x[doser], layout.edge_x, layout.edge_volume) if doser >= 0 else 0,
    )
    log_viscosity = np.log([viscosity_at(fluid, _TABLE_C) for fluid in by_density])
    return Facts(cells, layout.edge_volume, layout.node_edge, fluids, log_viscosity, facts)


@kernel
def _derive(parcels: Parcels, count: int, facts: Facts, liquid: Liquid, cell_flow: Floats) -> None:
    """Work out the liquid's properties. Each cell is a blend of the two fluids whose densities its own lies between."""
    line, fluids, table, cells = facts.line[0], facts.fluids, facts.log_viscosity, liquid.cells
    if count:
        cell_means(parcels, count, facts.edge_volume, cells, line["first_density"])
    ground_c, transfer = ground_temperature(parcels, facts), parcels.heat[0]["transfer"]
    doubt_k = _UNKNOWN_EXCESS_K if np.isnan(line["ground_c"]) else _GROUND_DOUBT_K
    for index in range(len(liquid.spans)):
        span, first, end = liquid.spans[index], facts.span_edge[index], facts.span_edge[index + 1]
        span["capacity"] = span["loss"] = span["lift"] = span["shrinkage"] = span["shrinkage_doubt"] = 0
        span["lightness"] = span["dosed"] = 0
        for i in range(first, end):
            cell, pipe, light = cells[i], facts.cells[i], 0
            while light < len(fluids) - 2 and fluids[light + 1]["density"] < cell["standard_density"]:
                light += 1
            heavy = min(light + 1, len(fluids) - 1)
            apart = max(fluids[heavy]["density"] - fluids[light]["density"], 1e-6)
            share = min(max((cell["standard_density"] - fluids[light]["density"]) / apart, 0.0), 1.0)
            at = min(max((cell["warmth"] - _TABLE_C[0]) / (_TABLE_C[1] - _TABLE_C[0]), 0.0), len(_TABLE_C) - 1.001)
            row, part = int(at), at - int(at)
            log_viscosity = (1 - share) * ((1 - part) * table[light, row] + part * table[light, row + 1])
            log_viscosity += share * ((1 - part) * table[heavy, row] + part * table[heavy, row + 1])
            expansion = (1 - share) * fluids[light]["expansion"] + share * fluids[heavy]["expansion"]
            squeeze = (1 - share) * fluids[light]["squeeze"] + share * fluids[heavy]["squeeze"]
            dosed = cell["dose"] / (cell["dose"] + _HALF_DOSE_PPM)
            cell["density"] = cell["standard_density"] * (1 - expansion * (cell["warmth"] - REFERENCE_C))
            cell["viscosity"], cell["drag"] = np.exp(log_viscosity), 1 - _MOST_DRAG_REDUCTION * dosed
            cell["capacity"] = pipe["wall"] + pipe["volume"] * squeeze
            cell["lightness"] = cell["density"] / line["first_density"] + _VISCOSITY_POWER * log_viscosity
            speed = line["nominal"] / (np.pi * pipe["bore"] ** 2 / 4)
            reynolds = speed * pipe["bore"] / cell["viscosity"]
            factor = darcy_factor(reynolds, pipe["roughness"] / pipe["bore"], line["zones"] > 0) * cell["drag"]
            cell["loss"] = factor * pipe["length"] / pipe["bore"] * cell["density"] * speed**2 / 2
            swell, cooling = pipe["volume"] * (expansion - _STEEL_SWELL), pipe["cooling"] * transfer
            excess = cell["warmth"] - ground_c
            span["shrinkage"] += (
                swell * (cooling * excess - friction_warming(facts, liquid, i, cell_flow[i])) if count else 0.0
            )
            span["shrinkage_doubt"] += swell * max(cooling, pipe["cooling"]) * (abs(excess) / 2 + doubt_k)
            span["capacity"] += cell["capacity"]
            span["loss"] += cell["loss"]
            span["lift"] += cell["density"] * GRAVITY * pipe["climb"]
            span["lightness"] += cell["lightness"] / (end - first)
            span["dosed"] += dosed / (end - first)
    for index in range(len(liquid.spans)):
        span, first, end = liquid.spans[index], facts.span_edge[index], facts.span_edge[index + 1]
        span["crossing"] = 0
        for edge in (first, end):
            reach = int(_FRONT_DOUBT * edge) + 1
            behind, ahead = cells[max(edge - reach, 0)], cells[min(edge + reach - 1, len(cells) - 1)]
            front = abs(ahead["lightness"] - behind["lightness"]) + abs(ahead["drag"] - behind["drag"])
            span["crossing"] = max(span["crossing"], front * (_FRONT_DOUBT * edge + 1) / (end - first))
