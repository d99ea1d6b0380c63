"""A level line with stations, and its steady readings worked out with the `fluids` package."""

import fluids
import numpy as np

from gradeline_models.line import Line

DENSITY, BORE, FLOW = 850.0, 0.5, 1200 / 3600
STATIONS = (40, 80)


def gauge(tag, km, side=None):
    return {"tag": tag, "kind": "pressure", "km": km, "unit": "kPa", "side": side}


INSTRUMENTS = [
    *(gauge(f"PT-{km:03}", km) for km in (0, 20, 60, 100, 120)),
    *(
        gauge(f"PT-{km:03}-{end}", km, side)
        for km in STATIONS
        for end, side in (("D", "downstream"), ("S", "upstream"))
    ),
    {"tag": "FT-IN", "kind": "flow", "km": 0, "unit": "m3/h"},
    {"tag": "FT-OUT", "kind": "flow", "km": 120, "unit": "m3/h"},
    {"tag": "TT-IN", "kind": "temperature", "km": 0, "unit": "degC"},
    {"tag": "TT-OUT", "kind": "temperature", "km": 120, "unit": "degC"},
    {"tag": "RUN-040", "kind": "pumps", "km": 40, "unit": "count"},
    {"tag": "ZT-060", "kind": "valve", "km": 60, "unit": "%"},
    {"tag": "RELIEF-120", "kind": "relief", "km": 120, "unit": "state"},
]
TABLES = {
    "name": "stations",
    "nominal_flow_m3h": 1200,
    "fluid": [{"density_kg_m3": DENSITY, "viscosity_cst": 10}],
    "pipe": [{"to_km": 120, "outer_diameter_mm": 520, "wall_mm": 10, "max_pressure_kpa": 6000}],
    "profile": {"km": [0, 120], "elevation_m": [0, 0]},
    "station": [{"name": f"PS-{km}", "km": km} for km in STATIONS],
    "valve": [{"name": "BV-60", "km": 60}],
    "instrument": INSTRUMENTS,
}


def stations_line(**tables):
    return Line.model_validate(TABLES | tables)


def friction_pa(flow, km):
    return fluids.one_phase_dP(flow * DENSITY, DENSITY, 10e-6 * DENSITY, BORE, 1e-4, km * 1e3) if km else 0.0


def readings(line, inflow=FLOW, outflow=FLOW, leak_km=0, lifts=(2.2e6, 2.0e6), inlet_pa=2.9e6):
    """One frame in SI units."""

    def pressure(item):
        fall = friction_pa(inflow, min(item.km, leak_km)) + friction_pa(outflow, max(item.km - leak_km, 0))
        passed = [km < item.km or (km == item.km and not item.tag.endswith("S")) for km in STATIONS]
        return inlet_pa - fall + np.dot(passed, lifts)

    others = {"temperature": 20.0, "pumps": 2.0, "valve": 1.0, "relief": 0.0, "dra": 0.0}
    flows = {"FT-IN": inflow, "FT-OUT": outflow}
    return np.array(
        [pressure(i) if i.kind == "pressure" else flows.get(i.tag, others.get(i.kind)) for i in line.instruments]
    )
