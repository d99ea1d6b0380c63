import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gradeline.commands._plant import age_text, value_text
from gradeline.commands._table import print_columns, printable
from gradeline_models.errors import InputError

if TYPE_CHECKING:
    from gradeline_adapters.probe import Probe
    from gradeline_adapters.samples import Sample
    from gradeline_adapters.sources import SourceSettings
    from gradeline_models.line import Instrument, Line
    from gradeline_models.plausibility import Review

_STALE_S = 60.0
_AHEAD_S = 5.0
_EXPIRY_WARNING_S = 30 * 86400


def command(
    file: Annotated[Path, typer.Argument(help="A line file or a service file.")],
    sources: Annotated[
        bool, typer.Option("--sources", help="Try every source, and judge each tag. Exit 1 if anything is amiss.")
    ] = False,
    wait: Annotated[float, typer.Option(min=0.1, max=3600, help="The most seconds to listen for.")] = 10.0,
) -> None:
    """Validate and describe a line file, or a service file and its lines."""
    from gradeline.commands._description import describe
    from gradeline.consequences.site import site_of
    from gradeline.settings import load_settings
    from gradeline_adapters.line_file import load_line
    from gradeline_adapters.text_files import read_toml

    is_service = {"lines", "source"} & read_toml(file).keys()
    settings, lines = load_settings(file) if is_service else (None, [load_line(file)])
    if sources and not (settings and settings.source):
        raise InputError(f"{file}: --sources needs a service file with a [[source]]")
    for line in lines:
        print(f"{line.name}: km {line.km_at(0.0):.10g} to {line.pipes[-1].to_km:.10g}, {len(line.tags)} instruments")
        for text in describe(line):
            print(f"  {printable(text)}")
        if line.terrain and (note := site_of(line).note):
            raise InputError(f"{line.name}: {note}")
    if sources and settings and not _try_sources(list(settings.source), lines, wait):
        raise typer.Exit(1)


def _try_sources(sources: "list[SourceSettings]", lines: "list[Line]", wait_s: float) -> bool:
    from gradeline_adapters.probe import probe
    from gradeline_adapters.samples import true_values_of
    from gradeline_models.plausibility import review

    tags = list(dict.fromkeys(tag for line in lines for tag in line.tags))
    results = probe(sources, tags, wait_s, true_values_of(lines))
    probes = {
        f"{source.kind}-{number}": result
        for number, (source, result) in enumerate(zip(sources, results, strict=True), 1)
    }
    verdicts = [_report_source(name, result, set(tags)) for name, result in probes.items()]
    for line in lines:
        heard = {
            tag: [(name, one.samples[tag]) for name, one in probes.items() if tag in one.samples] for tag in line.tags
        }
        values = {tag: sample.value for tag in heard for _, sample in heard[tag] if sample.value is not None}
        found, rows = review(line, values), []
        for item in line.instruments:
            for name, sample in heard[item.tag]:
                remarks = "; ".join(_remarks(line, item, sample, found)) or "ok"
                rows.append((item.tag, name, value_text(sample.value), item.unit, age_text(sample.time), remarks))
            if not heard[item.tag]:
                rows.append((item.tag, "", "", item.unit, "", f"nothing received in {wait_s:g} s"))
        print(f"\n{line.name}")
        print_columns(("tag", "source", "value", "unit", "age", "verdict"), rows)
        verdicts += [row[-1] == "ok" for row in rows]
    return all(verdicts)


def _report_source(name: str, result: "Probe", tags: set[str]) -> bool:
    from gradeline_adapters.samples import listed

    notes = [f"counted {count} × {reason}" for reason, count in sorted(result.rejected.items())]
    if abs(skew := result.gauges.get("clock_skew_seconds", 0)) > _AHEAD_S:
        notes.append(f"its clock is {abs(skew):.0f} s {'ahead of' if skew > 0 else 'behind'} ours")
    for whose, gauge in (("our", "certificate"), ("the server's", "server_certificate")):
        left = result.gauges.get(f"{gauge}_expiry_timestamp_seconds", float("inf")) - time.time()
        if left < _EXPIRY_WARNING_S:
            notes.append(f"{whose} certificate {f'expires in {left / 86400:.0f} days' if left > 0 else 'has expired'}")
    if strangers := sorted(result.samples.keys() - tags):
        notes.append(f"names that match no tag: {listed(strangers)}")
    state = "connected" if result.connected else "not connected"
    for text in (
        f"source {name}: {state}{f': {result.problem}' if result.problem else ''}",
        *(f"  {n}" for n in notes),
    ):
        print(printable(text))
    return result.connected and not result.problem


def _remarks(line: "Line", item: "Instrument", sample: "Sample", found: "Review") -> list[str]:
    age, code = time.time() - sample.time, sample.raw_quality
    quality = "" if code is None else f" (quality {code:#x})" if code > 0xFFFF else f" (quality {code})"
    remarks = {
        f"no good value{quality}": sample.value is None,
        f"check the unit: {found.doubts.get(item.tag)}": item.tag in found.doubts,
        found.rises.get(item.tag, ""): item.tag in found.rises,
        "dated in the future": age < -_AHEAD_S,
        # The age of a tag that reports on change is that of its last change, and a signal stands until it changes.
        "stale": not (sample.held or item.is_signal) and age > max(_STALE_S, 3 * (line.scan_s or 0)),
    }
    return [remark for remark, holds in remarks.items() if holds]
