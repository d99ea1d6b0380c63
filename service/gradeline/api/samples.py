"""Takes samples over HTTP, and serves their history."""

import asyncio
import math
import time
from collections import Counter
from datetime import UTC, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, Body, Depends, HTTPException, Query, Response
from pydantic import BaseModel, Field, StrictBool

from gradeline.api.access import senders, viewers
from gradeline.api.common import Moment, Page, ThisWorker, known_tag, line_named
from gradeline.history.trends import thinned
from gradeline.lines.derived_tags import balance_tag
from gradeline.store.journal import TIME, VALUE
from gradeline_adapters.plant_values import reading_from
from gradeline_adapters.samples import Sample
from gradeline_models.arrays import Floats
from gradeline_models.errors import InputError
from gradeline_models.metering import shown_readings

router = APIRouter()
_MOST_POINTS = 10_000
_LONGEST_RANGE_DAYS = 32
_COMMIT_WAIT_S = 15.0  # by then even a database that hangs is known to be down
_ONLY_IN_MEMORY = "The database is down: the samples are used for detection, and wait in memory to be stored."
Points = Annotated[int | None, Query(ge=1, le=_MOST_POINTS)]
_Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
_Word = Annotated[str, Field(max_length=200)]


class Reading(BaseModel):
    """One sample as it is posted."""

    tag: str = Field(pattern=r"^\S")
    time: Moment
    value: _Number | StrictBool | _Word | None  # a Boolean or a word only of a signal
    quality: Literal["good", "uncertain", "bad"] = "good"


class Receipt(BaseModel):
    """How many of the posted samples were stored, and how many refused."""

    stored: int = 0
    unknown_tag: int = 0
    wrong_clock: int = 0


class HistoryPoint(BaseModel):
    """One sample, or the mean, low and high of an interval."""

    time: datetime
    value: float | None
    low: float | None
    high: float | None


def _time_range(
    runtime: ThisWorker, name: str, start: Moment | None = None, end: Moment | None = None
) -> tuple[float, float]:
    """By default, the hour up to the line's newest frame."""
    line = line_named(runtime, name)
    last = end.timestamp() if end else (runtime.overview.detail(line.name).time or datetime.now(UTC)).timestamp() + 1
    first = start.timestamp() if start else last - 3600
    if not 0 < last - first <= _LONGEST_RANGE_DAYS * 86_400:
        raise InputError(f"start must be before end, by at most {_LONGEST_RANGE_DAYS} days")
    return first, last


TimeRange = Annotated[tuple[float, float], Depends(_time_range)]


def _sample(runtime: ThisWorker, reading: Reading) -> Sample:
    tag, value = reading.tag, reading.value
    if isinstance(value, bool | str):
        words = runtime.signal_words.get(tag) or {}
        is_allowed = "true" in words if isinstance(value, bool) else bool(words)
        if not is_allowed and tag in runtime.intake.tags:
            cause = "only a valve, pumps, relief or pig signal may be a Boolean or a word"
            raise InputError(f"{tag} needs a number; {cause}")
        value = reading_from(value, words)  # an unknown word is a bad reading
    return Sample(tag, reading.time.timestamp(), value if reading.quality == "good" else None)


@router.post("/samples", dependencies=[senders], responses={202: {"model": Receipt, "description": _ONLY_IN_MEMORY}})
async def post_samples(
    runtime: ThisWorker, readings: Annotated[list[Reading], Body(max_length=10_000)], response: Response
) -> Receipt:
    """Stores samples. Answers once the samples are stored. Sending them again does no harm."""
    samples = [_sample(runtime, reading) for reading in readings]
    outcomes = Counter(runtime.intake.refusal(each.tag, each.time, time.time()) or "stored" for each in samples)
    loop, stored = asyncio.get_running_loop(), asyncio.Event()
    runtime.intake.submit(samples, lambda: loop.call_soon_threadsafe(stored.set))
    try:
        await asyncio.wait_for(stored.wait(), _COMMIT_WAIT_S)
    except TimeoutError:
        raise HTTPException(503, "the samples could not be stored; send them again", {"Retry-After": "2"}) from None
    response.status_code = 202 if runtime.intake.is_holding else 200
    return Receipt(**outcomes)


@router.get("/lines/{name}/history", dependencies=[viewers])
def get_history(
    runtime: ThisWorker, name: str, tag: str, time_range: TimeRange, points: Points = None
) -> Page[HistoryPoint]:
    """Gives the readings as they came. With `points`, the mean, low and high of equal intervals, in the unit shown."""
    line = line_named(runtime, name)
    times, values = _samples(runtime, known_tag(line, tag), time_range)
    if points:
        values = shown_readings(line, line.instruments[line.tags.index(tag)], times, values)
    return _trend(times, values, time_range, points)


@router.get("/lines/{name}/balance", dependencies=[viewers])
def get_balance(runtime: ThisWorker, name: str, time_range: TimeRange, points: Points = None) -> Page[HistoryPoint]:
    """Gives the history of `imbalance_m3h`."""
    return _trend(*_samples(runtime, balance_tag(line_named(runtime, name)), time_range), time_range, points)


def _samples(runtime: ThisWorker, tag: str, time_range: tuple[float, float]) -> tuple[Floats, Floats]:
    samples = runtime.engine.history.read([tag], *time_range)[tag]
    return samples[:, TIME], samples[:, VALUE]


def _trend(times: Floats, values: Floats, time_range: tuple[float, float], points: int | None) -> Page[HistoryPoint]:
    if not points and len(times) > _MOST_POINTS:
        raise InputError(f"more than {_MOST_POINTS} samples; shorten the period, or downsample with points")
    columns = thinned(times, values, *time_range, points) if points else (times, values, values, values)
    rows = (
        [number if math.isfinite(number) else None for number in row]
        for row in zip(*(c.tolist() for c in columns), strict=True)
    )
    return Page(
        items=[
            HistoryPoint(time=datetime.fromtimestamp(t or 0, UTC), value=v, low=low, high=high)
            for t, v, low, high in rows
        ]
    )
