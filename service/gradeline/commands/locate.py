import json
from pathlib import Path
from typing import Annotated

import typer

from gradeline.commands import _reading
from gradeline_models.errors import InputError


def command(
    line: Annotated[Path, typer.Argument(help="The line file.")],
    sheet: Annotated[Path, typer.Argument(help="A recording of two rows: steady before the loss, and after.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the answers as JSON.")] = False,
    date_order: _reading.DateOrder = None,
    decimal: _reading.Decimal = None,
    encoding: _reading.Encoding = None,
    rename: _reading.Rename = None,
) -> None:
    """Place a loss from a log sheet, by every published method that the instruments allow."""
    import sys
    from datetime import UTC

    import numpy as np

    from gradeline.alarm import evidence_from
    from gradeline.commands._table import print_table
    from gradeline_adapters.line_file import load_line
    from gradeline_adapters.recordings import ReadOptions, open_recording
    from gradeline_models.locating.survey import locate

    described = load_line(line)
    options = ReadOptions(UTC, encoding, decimal, date_order, renames=_reading.renames(rename))
    with open_recording([sheet], described, options) as recording:
        samples = next(recording.samples())
    for note in recording.notes:
        print(note, file=sys.stderr)
    times, rows = np.unique(samples[:, 0], return_inverse=True)
    if len(times) != 2:
        found = "one" if len(times) == 1 else "more"
        raise InputError(f"{sheet}: expected two rows at different times, before and after; found {found}")
    readings = np.full((2, len(described.tags)), np.nan)
    readings[rows, samples[:, 1].astype(int)] = samples[:, 2]
    answers = [evidence_from(described, item) for item in locate(described, readings[0], readings[1])]
    if not answers:
        raise InputError("no method applies: they need a flowing line with a meter at each end, or three gauges")
    if as_json:
        print(json.dumps({"evidence": [answer.model_dump() for answer in answers]}))
    else:
        print_table(("Method", "km", "Rate, m³/h"), [(answer.method, answer.km, answer.rate_m3h) for answer in answers])
