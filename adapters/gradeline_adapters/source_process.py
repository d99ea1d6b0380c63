"""Runs a source in a process of its own, so that a second core reads the plant's messages.

The two ends send each other pickled objects over the child's standard input and output.
"""

import asyncio
import contextlib
import io
import itertools
import logging
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from logging.handlers import QueueHandler
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

from gradeline_adapters.sample_columns import ColumnSink, SampleColumns, columns_of
from gradeline_adapters.samples import Sample, SourceHealth
from gradeline_adapters.signal_words import SignalWords
from gradeline_adapters.sources import SourceSettings, make_source

_REPORT_S = 0.2  # how often the child tells its health, and the parent that it is alive
_ORPHANED_AFTER_S = 10.0  # a frozen worker loses its leases after 15, and its child must not hold on to the broker
_CHILD_HANGS_AFTER_S = 30.0  # without a report; this includes its start
_LONGEST_STOP_S = 5.0
_ALIVE, _END = "alive", None


class _Batch(NamedTuple):
    """Samples for the sink. If they have a number, the child is sent it back once they are stored."""

    number: int | None
    samples: SampleColumns


class SourceProcess:
    """A source like those of `make_source`, but for a sink that takes columns."""

    def __init__(
        self,
        settings: SourceSettings,
        tags: list[str],
        sink: ColumnSink,
        stored_until: float | None = None,
        signal_words: SignalWords | None = None,
    ) -> None:
        self.health = SourceHealth()
        self._sink = sink
        self._arguments = {
            "settings": settings,
            "tags": tags,
            "stored_until": stored_until,
            "signal_words": signal_words,
        }

    async def run(self) -> None:
        """Raises if the process ends by itself, or hangs."""
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import run_as_child; run_as_child()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # so that the terminal's signals reach only the worker
        )
        assert child.stdin and child.stdout
        to_child, _ = _start_sending(child.stdin)
        to_child.put((self._arguments, _log_levels()))
        listening = threading.Thread(target=self._listen, args=(child.stdout, to_child), daemon=True)
        self._reported_at = time.monotonic()
        listening.start()
        try:
            while listening.is_alive() and time.monotonic() - self._reported_at < _CHILD_HANGS_AFTER_S:
                to_child.put(_ALIVE)
                await asyncio.sleep(_REPORT_S)
        finally:
            to_child.put(_END)
            await asyncio.to_thread(_end, child, listening)
            self.health.connected = False
        raise ChildProcessError(f"its process has ended or hung, with status {child.returncode}")

    def _listen(self, pipe: IO[bytes], to_child: SimpleQueue[object]) -> None:
        for item in _received(pipe):
            if isinstance(item, _Batch):
                answer = None if item.number is None else partial(to_child.put, item.number)
                self._sink(item.samples, answer)
            elif isinstance(item, SourceHealth):
                self.health, self._reported_at = item, time.monotonic()
            else:
                logging.getLogger(item.name).handle(item)


def run_as_child() -> None:
    """Runs the source that the parent describes, until the parent closes the pipe, dies or falls silent."""
    # A service manager sends this to both, and the parent then stops us in good order.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    from_parent, (to_parent, sending) = _received(io.BufferedReader(io.FileIO(0))), _start_sending(sys.stdout.buffer)
    sys.stdout = sys.stderr
    arguments, levels = next(from_parent)
    logging.getLogger().addHandler(QueueHandler(to_parent))
    for name, level in levels.items():
        logging.getLogger(name).setLevel(level)
    try:
        asyncio.run(_Child(from_parent, to_parent).run(arguments))
    except Exception:
        logging.getLogger(__name__).exception("the process of a source has failed")
        sys.exit(1)
    finally:
        to_parent.put(_END)
        sending.join(_LONGEST_STOP_S)


class _Child:
    """The child's end: passes on what its source delivers, and tells the source what has been stored."""

    def __init__(self, from_parent: Iterator[Any], to_parent: SimpleQueue[object]) -> None:
        self._from_parent, self._to_parent = from_parent, to_parent
        self._answers: dict[int, Callable[[], object]] = {}
        self._numbers, self._heard_at = itertools.count(), time.monotonic()

    async def run(self, arguments: dict[str, Any]) -> None:
        source = make_source(sink=self._pass_on, **arguments)
        listening = threading.Thread(target=self._listen, daemon=True)
        listening.start()
        reading = asyncio.create_task(source.run())
        while not reading.done() and listening.is_alive() and time.monotonic() - self._heard_at < _ORPHANED_AFTER_S:
            health = source.health  # it is copied, since it may change while it is being pickled
            self._to_parent.put(replace(health, rejected=Counter(dict(health.rejected)), gauges=dict(health.gauges)))
            await asyncio.sleep(_REPORT_S)
        reading.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await reading

    def _pass_on(self, samples: list[Sample], answer: Callable[[], object] | None) -> None:
        number = None
        if answer:
            self._answers[number := next(self._numbers)] = answer
        self._to_parent.put(_Batch(number, columns_of(samples)))

    def _listen(self) -> None:
        for item in self._from_parent:
            self._heard_at = time.monotonic()
            if item != _ALIVE:
                self._answers.pop(item)()


def _start_sending(pipe: IO[bytes]) -> tuple[SimpleQueue[object], threading.Thread]:
    """Gives a queue whose items a thread writes to the pipe, since a full pipe must hold up nobody."""
    queue: SimpleQueue[object] = SimpleQueue()

    def send() -> None:
        with contextlib.suppress(OSError), pipe:  # the other end has gone, which whoever reads from it sees too
            for item in iter(queue.get, _END):
                pickle.dump(item, pipe)
                pipe.flush()

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    return queue, thread


def _received(pipe: IO[bytes]) -> Iterator[Any]:
    """Gives the items that come, until the pipe is closed, even in the middle of one."""
    with contextlib.suppress(EOFError, pickle.UnpicklingError), pipe:
        while True:
            yield pickle.load(pipe)


def _end(child: "subprocess.Popen[bytes]", listening: threading.Thread) -> None:
    """Takes the child's last samples, and kills it if it does not end in time."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        child.wait(_LONGEST_STOP_S)
    child.kill()
    child.wait()
    listening.join()


def _log_levels() -> dict[str, int]:
    loggers = [logging.root, *logging.root.manager.loggerDict.copy().values()]
    return {each.name: each.level for each in loggers if isinstance(each, logging.Logger) and each.level}
