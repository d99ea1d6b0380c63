import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from gradeline_models.errors import InputError


def command(
    line: Annotated[Path, typer.Argument(help="The line file.")],
    data: Annotated[list[Path], typer.Argument(help="CSV recordings, plain or gzip.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the alarms as JSON.")] = False,
    timezone: Annotated[str | None, typer.Option(help="The zone of times without an offset.")] = None,
    encoding: Annotated[str | None, typer.Option(help="A legacy code page, such as cp1251.")] = None,
) -> None:
    """Run recordings through the detector and list the alarms."""
    import codecs
    from zoneinfo import ZoneInfo

    from gradeline.commands._table import print_table
    from gradeline.replay import replay
    from gradeline_adapters.line_file import load_line
    from gradeline_adapters.recordings import read_recording

    try:
        zone = ZoneInfo(timezone) if timezone else None
        codecs.lookup(encoding or "utf-8")
    except (LookupError, ValueError, OSError) as error:
        raise InputError(f"check --timezone and --encoding: {error}") from error
    described = load_line(line)
    recordings = [
        read_recording(path, described, zone, encoding, lambda note: print(note, file=sys.stderr)) for path in data
    ]
    alarms, status = replay(described, recordings)
    if status.state in ("learning", "blind"):
        print(f"The line was {status.state} when the data ended: no alarm does not mean no leak.", file=sys.stderr)
    if as_json:
        print(json.dumps({"alarms": [alarm.model_dump(mode="json") for alarm in alarms]}))
    elif alarms:
        rows = [
            (f"{a.raised_at:%Y-%m-%d %H:%M:%S}", a.kind, a.summary, a.km_low, a.km_high, a.volume_m3) for a in alarms
        ]
        print_table(("Raised, UTC", "Kind", "What", "From km", "To km", "Lost, m³"), rows)
    else:
        print("No alarms.")
