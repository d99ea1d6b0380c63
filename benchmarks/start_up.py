"""How long the command takes to start, with its kernels cached."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from rig import TRUNK

GRADELINE = Path(sys.executable).with_name("gradeline")


def seconds(*arguments: object) -> float:
    runs = []
    for _ in range(6):
        began = time.perf_counter()
        subprocess.run([GRADELINE, *map(str, arguments)], check=True, capture_output=True)
        runs.append(time.perf_counter() - began)
    return median(runs[1:])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        recording = Path(folder, "short.csv")
        recording.write_bytes(subprocess.check_output([GRADELINE, "simulate", TRUNK, "--hours", "0.25"]))
        print(f"gradeline --help: {seconds('--help'):.2f} s")
        print(f"a replay of 15 minutes, start to end: {seconds('replay', TRUNK, recording):.2f} s")
