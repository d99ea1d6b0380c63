"""Time and peak memory of reading each layout, and of a whole replay with its report, at two lengths.

python benchmarks/replay_files.py [HOURS]
"""

import os
import random
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from gradeline_adapters.line_file import load_line
from gradeline_adapters.recordings import open_recording
from gradeline_models.simulation.scenario import Scenario
from gradeline_models.simulation.simulator import simulate

LINE = Path(__file__).with_name("trunk.toml")
START = 1_750_000_000


def write(folder: str, hours: float) -> None:
    """One simulated hour, run forwards and backwards for as long as needed."""
    line = load_line(LINE)
    hour = [
        [f"{item.from_si(value):.2f}" for item, value in zip(line.instruments, values, strict=True)]
        for _, values in islice(simulate(line, Scenario()), 3600)
    ]
    hour += hour[::-1]
    rows = [(f"{datetime.fromtimestamp(START + n, UTC):%FT%TZ}", hour[n % 7200]) for n in range(int(hours * 3600))]
    long = [f"{tag},{time},{cell}" for time, cells in rows for tag, cell in zip(line.tags, cells, strict=True)]
    layouts = {
        "wide": [",".join(["time", *line.tags]), *(",".join([time, *cells]) for time, cells in rows)],
        "paired": [
            ",".join(f"time,{tag}" for tag in line.tags),
            *(",".join(f"{time},{cell}" for cell in cells) for time, cells in rows),
        ],
        "long": ["tag,time,value", *long],
        "shuffled": ["tag,time,value", *random.Random(0).sample(long, len(long))],
    }
    for name, lines in layouts.items():
        Path(folder, f"{name}.csv").write_text("\n".join(lines))


def measure(label: str, hours: float, *arguments: str) -> None:
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{label} failed")
    print(
        f"{label:28} {hours:5g} h {used.ru_utime + used.ru_stime:7.1f} s CPU {used.ru_maxrss / 1024:5.0f} MB",
        flush=True,
    )


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["write", folder, length]:
            write(folder, float(length))
        case ["read", path]:
            with open_recording([Path(path)], load_line(LINE)) as recording:
                print(sum(map(len, recording.samples())))
        case arguments:
            shorter = float(arguments[0]) if arguments else 7.2
            for hours in (shorter, 10 * shorter):
                with tempfile.TemporaryDirectory() as folder:
                    subprocess.run([sys.executable, __file__, "write", folder, str(hours)], check=True)
                    for name in ("wide", "paired", "long", "shuffled"):
                        measure(f"reading {name}", hours, __file__, "read", f"{folder}/{name}.csv")
                    replay = [
                        "-m",
                        "gradeline",
                        "replay",
                        str(LINE),
                        f"{folder}/wide.csv",
                        "--report",
                        f"{folder}/r.html",
                    ]
                    measure("replay of wide, with report", hours, *replay)
