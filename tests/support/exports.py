"""Small exports, and a way to read them."""

from datetime import UTC, datetime

import numpy as np

from gradeline_adapters.recordings import ReadOptions, open_recording

START = datetime(2026, 3, 19, 8, 15, 30, tzinfo=UTC).timestamp()
T0, T1 = "2026-03-19 08:15:30", "2026-03-19 08:15:32"
CLEAN = f"time,PT-000,FT-IN\n{T0},4000.5,1800\n{T1},4001,1803\n"
EXPECTED = {"PT-000": [(0, 4000.5), (2, 4001)], "FT-IN": [(0, 1800), (2, 1803)]}


def reader(crude, tmp_path):
    """Each tag's seconds from START and readings, None where bad; the notes are left in `read.notes`."""

    def read(files, line=crude, zone=UTC, **options):
        files = files if isinstance(files, dict) else {"data.csv": files}
        for name, content in files.items():
            if hasattr(content, "save"):
                content.save(tmp_path / name)
            else:
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        found = {}
        with open_recording([tmp_path / name for name in files], line, ReadOptions(zone, **options)) as recording:
            rows = np.concatenate(list(recording.samples()))
        assert (np.diff(rows[:, 0]) >= 0).all()
        for moment, column, value in rows.tolist():
            item = line.instruments[int(column)]
            reading = None if np.isnan(value) else round(item.from_si(value), 6)
            found.setdefault(item.tag, []).append((round(moment - START, 3), reading))
        read.notes = "\n".join(recording.notes)
        return found

    return read


def long(header, row, separator=","):
    samples = [(T1, "FT-IN", 1803), (T0, "PT-000", 4000.5), (T0, "XX-9", 1), (T1, "PT-000", 4001), (T0, "FT-IN", 1800)]
    rows = [row.format(time=moment, tag=tag, value=value) for moment, tag, value in samples]
    return "\n".join([header, *rows]).replace(",", separator)
