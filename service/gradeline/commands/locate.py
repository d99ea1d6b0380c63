import json
from pathlib import Path
from typing import Annotated

import typer

from gradeline_models.errors import InputError


def command(
    line: Annotated[Path, typer.Argument(help="The line file.")],
    sheet: Annotated[Path, typer.Argument(help="A recording of two rows: steady before the loss, and after.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the answers as JSON.")] = False,
) -> None:
    """Place a loss from a log sheet, by every published method that the instruments allow."""
    import sys
    from datetime import UTC

    import numpy as np

    from gradeline.alarm import evidence_from
    from gradeline.commands._table import print_table
    from gradeline_adapters.line_file import load_line
    from gradeline_adapters.recordings import read_recording
    from gradeline_models.arrays import Floats
    from gradeline_models.locating.survey import locate

    described = load_line(line)
    rows: dict[float, Floats] = {}
    for time, column, value in read_recording(sheet, described, UTC, None, lambda note: print(note, file=sys.stderr)):
        rows.setdefault(time, np.full(len(described.tags), np.nan))[column] = value
    if len(rows) != 2:
        raise InputError(f"{sheet}: expected two rows at different times, before and after; found {len(rows)}")
    answers = [evidence_from(described, item) for item in locate(described, rows[min(rows)], rows[max(rows)])]
    if not answers:
        raise InputError("no method applies: they need a flowing line with a meter at each end, or three gauges")
    if as_json:
        print(json.dumps({"evidence": [answer.model_dump() for answer in answers]}))
    else:
        print_table(("Method", "km", "Rate, m³/h"), [(answer.method, answer.km, answer.rate_m3h) for answer in answers])
