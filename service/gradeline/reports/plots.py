"""Plots as inline SVG: greys, with colour kept for the abnormal."""

import io
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import tzinfo
from typing import Any

import numpy as np
from markupsafe import Markup

from gradeline.alarm import Alarm
from gradeline.trends import thinned
from gradeline_models.arrays import Floats
from gradeline_models.line import Line

INK, FAINT, ALARM = "#30363d", "#c9ced4", "#b3261e"
Trend = tuple[Floats, Floats]

_WIDTH_IN = 9.0
_BINS = 400
_DAY_S = 86_400  # matplotlib counts days since 1970
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "gradeline",
    "text.parse_math": False,
    "font.size": 8.5,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titlepad": 3,
    "axes.edgecolor": "#8a929b",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0,
    "lines.linewidth": 0.9,
}
_DRAWING = threading.Lock()  # matplotlib's style is global


def plot(label: str, height_in: float, draw: Callable[[Any], None]) -> Markup:
    """`draw` is given a matplotlib figure; `label` describes it to those who cannot see it."""
    import matplotlib
    from matplotlib.figure import Figure

    text = io.StringIO()
    with _DRAWING, matplotlib.rc_context(_STYLE):
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the browser draws the text
        figure = Figure((_WIDTH_IN, height_in), layout="constrained")
        draw(figure)
        figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawing = text.getvalue().partition("<svg ")[2]
    return Markup('<svg role="img" aria-label="{}" ').format(label) + Markup(drawing)


def outline(blocks: Iterable[Floats], start: float, end: float) -> Trend:
    """Rows of time and value, thinned to the lowest and highest of each short while so that no spike is lost."""
    parts = [thinned(block[:, 0], block[:, 1], start, max(end, start + 1), _BINS) for block in blocks]
    first, _, low, high = np.concatenate([np.empty((4, 0)), *parts], axis=1)
    times, values = np.repeat(first, 2), np.column_stack([low, high]).ravel()
    steps = np.diff(first)
    pauses = 2 * np.flatnonzero(steps > 10 * np.median(steps)) + 2 if len(steps) else np.zeros(0, dtype=int)
    return np.insert(times, pauses, times[pauses]), np.insert(values, pauses, np.nan)


def time_axis(axes: Any, start: float, end: float, zone: tzinfo) -> None:
    """For data whose Unix times have gone through `days`."""
    from matplotlib import dates

    locator = dates.AutoDateLocator(tz=zone, minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=zone, show_offset=False))  # type: ignore[no-untyped-call]
    axes.set_xlim(days(start), days(max(end, start + 10)))


def days(times: Any) -> Any:
    return np.asarray(times) / _DAY_S


def trend_plot(
    line: Line, trends: Mapping[str, Trend], raised: Sequence[float], onsets: Sequence[float], zone: tzinfo
) -> Markup | None:
    """A strip for each instrument on its own scale, since a leak's step is tiny beside their differences."""
    shown = [item for item in line.instruments if item.tag in trends and np.isfinite(trends[item.tag][1]).any()]
    if not shown:
        return None
    shown.sort(key=lambda item: (item.quantity != "flow", item.quantity != "pressure", item.quantity, item.km))
    start = min(float(trends[item.tag][0].min()) for item in shown)
    end = max(float(trends[item.tag][0].max()) for item in shown)
    columns = min(len(shown), 2 if len(shown) <= 12 else 3)
    rows = -(-len(shown) // columns)

    def draw(figure: Any) -> None:
        for index, item in enumerate(shown):
            axes = figure.add_subplot(rows, columns, index + 1)
            times, values = trends[item.tag]
            if len(times) > 3 * _BINS:
                times, values = outline([np.column_stack([times, values])], start, end)
            axes.plot(days(times), values, color=INK, linewidth=0.6, marker="." if len(times) < 60 else "")
            for marks, colour, style in ((onsets, INK, ":"), (raised, ALARM, "-")):
                axes.vlines(days(marks), 0, 1, colour, style, transform=axes.get_xaxis_transform())
            axes.set_title(f"{item.tag} at km {item.km:g}, {item.unit}")
            axes.locator_params(axis="y", nbins=3)
            time_axis(axes, start, end, zone)
            axes.tick_params(labelbottom=index >= len(shown) - columns)

    return plot("Readings of each instrument over time", 0.3 + 1.05 * rows, draw)


def profile_plot(line: Line, alarms: Sequence[Alarm]) -> Markup:
    """The line from the side, with its gauges, its block valves and where each loss is placed."""
    x = np.linspace(0, line.length_m, 2 * _BINS)
    km, height = line.km_at(x), line.elevation_at(x)

    def draw(figure: Any) -> None:
        axes = figure.add_subplot(xlabel="km", ylabel="Elevation, m")
        relief = max(float(np.ptp(height)), 10.0)
        floor = height.min() - 0.2 * relief
        axes.fill_between(km, floor, height, color="#eceef0")
        axes.plot(km, height, color=INK)
        gauges = [item.km for item in line.instruments if item.kind == "pressure"]
        for name, places, marker in (("Gauge", gauges, "o"), ("Block valve", [v.km for v in line.valves], "s")):
            if places:
                style = {"color": INK, "markerfacecolor": "white" if marker == "o" else INK, "markersize": 5}
                axes.plot(places, np.interp(places, km, height), marker, label=name, clip_on=False, **style)
        label = "Loss, with its 90 % interval"
        for alarm in alarms:
            if alarm.km is not None:
                axes.axvspan(alarm.km_low, alarm.km_high, color=ALARM, alpha=0.18, linewidth=0)
                above = np.interp(alarm.km, km, height) + 0.12 * relief
                axes.plot(alarm.km, above, "v", color=ALARM, markersize=8, label=label, clip_on=False)
                label = ""
        axes.set(xlim=(km[0], km[-1]), ylim=(floor, height.max() + 0.3 * relief))
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside upper right", ncols=3, frameon=False)

    return plot("Elevation profile of the line", 2.2, draw)
