"""Pictures of the reports. Import this only to draw: matplotlib takes a second to load."""

import io
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import LightSource
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.path import Path

from gradeline.consequences.fit import FitReport
from gradeline.consequences.outflow import OutflowReport
from gradeline.consequences.risk import RiskReport
from gradeline.consequences.spill import Footprint
from gradeline.consequences.sweep import SweepReport
from gradeline_models.arrays import Floats
from gradeline_models.consequences.pressures import Pressures
from gradeline_models.consequences.terrain import Terrain
from gradeline_models.line import Line
from gradeline_models.locating.head_lines import HeadLines
from gradeline_models.units import HOUR_S

_OIL, _PIPE, _LIMIT, _FAINT = "#3b1f0e", "#1f5fa8", "#c8321e", "#8a8a8a"
_ASPECT = np.array([1.0, 0.62])
_MOST_PIXELS = 600
_drawing = threading.Lock()  # matplotlib's fonts are shared between figures


def picture(kind: str, draw: Callable[..., None], *subjects: Any) -> bytes:
    """The file's content, as png, svg or pdf, from one of this module's `draw_` functions."""
    with _drawing:
        figure, content = Figure(figsize=(8, 5.6), dpi=120, layout="constrained"), io.BytesIO()
        draw(figure, *subjects)
        figure.savefig(content, format=kind)
    return content.getvalue()


def _plain(text: str) -> str:
    """A user's name, which matplotlib would read as a formula between dollar signs."""
    return text[:40].replace("$", r"\$")


def draw_spill(figure: Figure, footprint: Footprint) -> None:
    axes, site, spill = figure.subplots(), footprint.site, footprint.spill
    polygons = [[footprint.in_metres(ring) for ring in rings] for pool in footprint.outlines for rings in pool]
    path = footprint.in_metres(spill.path)
    shown = np.vstack([np.zeros((1, 2)), path, *(rings[0] for rings in polygons)])
    centre, half = (shown.max(0) + shown.min(0)) / 2, max(0.75 * (np.ptp(shown, axis=0) / _ASPECT).max(), 30) * _ASPECT
    if site.terrain and footprint.terrain_used:
        half = np.maximum(half, 12 * max(site.terrain.cell_m) * _ASPECT)
        _draw_ground(axes, footprint, site.terrain, centre - half, centre + half)
        axes.plot(*path.T, color="#b4561a", linewidth=1.6, label="Flow path", zorder=2)
    shapes = [Path.make_compound_path(*(Path(ring, closed=True) for ring in rings)) for rings in polygons]
    axes.add_collection(PathCollection(shapes, facecolor=_OIL, edgecolor=_OIL, alpha=0.85, zorder=3), autolim=False)
    if len(site.pipe) and footprint.place:
        axes.plot(*footprint.in_metres(site.pipe).T, color=_PIPE, linewidth=2, label="Pipe", zorder=4)
    axes.plot(0, 0, "o", color=_LIMIT, markeredgecolor="white", markersize=9, label="Source", zorder=5)
    if spill.leaves_at:
        axes.plot(*path[-1], "X", color=_LIMIT, markersize=9, label=f"{spill.left_map_m3:,.1f} m³ leaves the map")
    pools = Patch(color=_OIL, label="Pools" if footprint.terrain_used else "Empirical area; shape unknown")
    figure.legend(
        handles=[*axes.get_legend_handles_labels()[0], pools], loc="outside lower center", ncols=5, frameon=False
    )
    where = "" if footprint.km is None else f" at km {footprint.km:.2f}"
    axes.set(xlim=centre[0] + (-half[0], half[0]), ylim=centre[1] + (-half[1], half[1]), aspect="equal")
    axes.set(xlabel="East of the source, m", ylabel="North of the source, m")
    axes.set_title(f"{footprint.volume_m3:,.1f} m³{where} wets {spill.wetted_area_m2:,.0f} m²")


def _draw_ground(axes: Axes, footprint: Footprint, terrain: Terrain, low: Floats, high: Floats) -> None:
    corner = footprint.in_metres(np.array(terrain.corner))
    first = np.maximum((low - corner) // terrain.cell_m - 1, 0).astype(int)
    last = np.minimum((high - corner) // terrain.cell_m + 2, terrain.elevation.shape[::-1]).astype(int)
    stride = int((last - first).max()) // _MOST_PIXELS + 1
    ground = terrain.elevation[first[1] : last[1] : stride, first[0] : last[0] : stride]
    if min(ground.shape) < 2 or np.isnan(ground).all():
        return
    cell = np.multiply(terrain.cell_m, stride)
    east, north = (
        corner[i] + (first[i] + 0.5) * terrain.cell_m[i] + cell[i] * np.arange(ground.shape[1 - i]) for i in (0, 1)
    )
    extent = (east[0] - cell[0] / 2, east[-1] + cell[0] / 2, north[0] - cell[1] / 2, north[-1] + cell[1] / 2)
    image = axes.imshow(ground, cmap="YlGn_r", alpha=0.55, extent=extent, origin="lower", interpolation="bilinear")
    shade = LightSource().hillshade(np.nan_to_num(ground, nan=float(np.nanmean(ground))), dx=cell[0], dy=-cell[1])
    axes.imshow(shade, cmap="gray", alpha=0.15, extent=extent, origin="lower", interpolation="bilinear")
    axes.figure.colorbar(image, ax=axes, label="Elevation, m", shrink=0.7)
    # Contours of ground that is rough at the scale of a cell would be a slow scribble.
    relief = np.nanmax(ground) - np.nanmin(ground)
    if np.nansum(np.abs(np.diff(ground))) < 50 * relief * len(ground):
        axes.contour(east, north, ground, 12, colors=_FAINT, linewidths=0.4, zorder=1)


def draw_outflow(figure: Figure, report: OutflowReport) -> None:
    axes = figure.subplots()
    closed = f"Closing {_plain(' and '.join(report.valves))}"
    for outcome, label, colour in ((report.valves_open, "Valves open", _LIMIT), (report.valves_closed, closed, _PIPE)):
        if outcome:
            axes.plot(np.divide(outcome.minutes, 60), np.add(outcome.volume_m3, report.so_far_m3), colour, label=label)
    axes.axvline(report.timing.stop_min / 60, color=_FAINT, linestyle=":", label="Pumps stop")
    axes.set(xlabel="Hours from now", ylabel="Volume out, m³", xlim=(0, report.timing.seal_h), ylim=(0, None))
    axes.set_title(f"Outflow at km {report.km:.2f}")
    axes.legend()


def draw_sweep(figure: Figure, report: SweepReport) -> None:
    area, along = figure.subplots(2, sharex=True)
    km = [point.km for point in report.points]
    area.plot(km, [point.wetted_area_m2 / 1e4 for point in report.points], _OIL)
    area.axhline(report.acceptable_ha, color=_LIMIT, label="Acceptable")
    for spans, label, colour in (
        (report.leaves_map, "Leaves the map", "orange"),
        (report.off_terrain, "No terrain", _FAINT),
    ):
        for number, (start, end) in enumerate(spans):
            area.axvspan(start, end, color=colour, alpha=0.2, label=None if number else label)
    area.set(ylabel="Wetted area, ha", ylim=(0, None), title=f"A spill of {report.volume_m3:,.0f} m³ along the route")
    area.legend()
    along.fill_between(km, [point.along_pipe_m for point in report.points], color=_PIPE, step="mid")
    along.set(xlabel="km", ylabel="Run along the pipe, m", ylim=(0, None))


def draw_risk(figure: Figure, report: RiskReport, pressures: Pressures) -> None:
    profile, risks = figure.subplots(2)
    defects = report.defects
    colours = [_LIMIT if defect.over_safe_pressure else _FAINT for defect in defects]
    profile.plot(
        pressures.line.km_at(pressures.x), pressures.pressure / 1e3, _PIPE, label=f"Pressure, {report.pressures}"
    )
    profile.scatter([d.km for d in defects], [d.safe_pressure_kpa for d in defects], 16, colours)
    profile.scatter([], [], 16, _FAINT, label="Safe pressure")
    profile.set(xlabel="km", ylabel="kPa", title="Defects in red are over their safe pressure")
    profile.legend()
    points = [(defect.technical_risk, defect.ecological_risk) for defect in defects]
    dots = risks.scatter(
        *np.array(points).T, c=[d.rank for d in defects], cmap="YlOrRd", vmin=0, vmax=10, edgecolor=_FAINT
    )
    for defect, point in zip(defects[:5], points, strict=False):
        risks.annotate(_plain(defect.name), point, xytext=(5, -3), textcoords="offset points", fontsize=8)
    risks.set(xlabel="Technical risk", ylabel="Ecological risk")
    figure.colorbar(dots, ax=risks, label="Rank")


def draw_fit(figure: Figure, report: FitReport) -> None:
    panels = iter(figure.subplots(2, 2).flat)
    if model := report.regression:
        ranking, fit = next(panels), next(panels)
        factors = report.factors[::-1]
        colours = [_PIPE if factor.informative else _FAINT for factor in factors]
        ranking.barh([_plain(f.name) for f in factors], [f.information for f in factors], color=colours)
        ranking.set(xlabel="Kullback information")
        fit.plot(model.measured_kpa, model.predicted_kpa, "o", color=_PIPE)
        fit.axline((model.measured_kpa[0],) * 2, slope=1, color=_FAINT)
        fit.set(xlabel="Measured pressure drop, kPa", ylabel="Fitted, kPa")
    if heat := report.heat_transfer:
        axes = next(panels)
        axes.plot(heat.drop_c, heat.w_m2k, "o", color=_PIPE)
        if heat.a is not None and heat.b is not None:
            drop = np.unique(heat.drop_c)
            axes.plot(drop, heat.a + heat.b / drop, _FAINT)
        axes.set(xlabel="Temperature drop, °C", ylabel="Heat transfer, W/(m²·K)")
    for unused in panels:
        unused.remove()


def draw_head_lines(figure: Figure, line: Line, lines: HeadLines) -> None:
    """Draws the heads over the ground, and below them their changes, in which a small loss's crossing can be seen."""
    heads, changes = figure.subplots(2, sharex=True)
    km, ground_x = line.km_at(lines.x), np.union1d(lines.x, line.x_at(np.array(line.profile.km)).clip(0, line.length_m))
    ground = line.elevation_at(ground_x)
    heads.fill_between(line.km_at(ground_x), ground, ground.min(), color=_FAINT, alpha=0.4, label="Ground")
    for change, label, colour, style in (
        (lines.forward, f"From the inlet, {lines.inflow * HOUR_S:.0f} m³/h", _PIPE, "-"),
        (lines.backward, f"From the outlet, {lines.outflow * HOUR_S:.0f} m³/h", _LIMIT, "--"),
    ):
        heads.plot(km, lines.datum + change, style, color=colour, label=label)
        changes.plot(km, change, style, color=colour)
    heads.plot(line.km_at(lines.gauge_x), lines.gauge_head, "ko", markersize=4, label="Gauges", clip_on=False)
    changes.plot(line.km_at(lines.change_x), lines.change, "ko", markersize=4, clip_on=False)
    for station in line.stations:
        changes.axvline(station.km, color=_FAINT, linewidth=0.6)
        changes.text(station.km, 0.97, f" {_plain(station.name)}", transform=changes.get_xaxis_transform(), va="top")
    title = "The head lines do not cross"
    if lines.crossing_x is not None:
        title = f"The head lines cross at km {line.km_at(lines.crossing_x):.1f}"
        for axes in (heads, changes):
            axes.axvline(line.km_at(lines.crossing_x), color=_OIL, linestyle=":")
    heads.set(ylabel="Head, m", title=title, xlim=(km[0], km[-1]))
    changes.set(xlabel="km", ylabel="Change since before, m" + "\n(stations' lifts taken out)" * bool(line.stations))
    figure.legend(loc="outside lower center", ncols=4, frameon=False, fontsize="small")
