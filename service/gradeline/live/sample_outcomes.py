"""Counts what becomes of the samples that reach a line, each once."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from gradeline.store import journal

IsRepeat = Callable[[str, float], bool]  # whether a tag has had a sample of this time before


@dataclass(slots=True)
class _Tag:
    newest: float = 0.0
    counted_until: float = 0.0  # up to this arrival, the journal brings samples again


class SampleOutcomes:
    """Judges samples by how far their tags have come. That outlasts a line's being opened anew."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._tags: defaultdict[str, _Tag] = defaultdict(_Tag)

    def count(self, samples: Iterable[tuple[str | None, Sequence[float], bool]], is_repeat: IsRepeat) -> None:
        """Takes each sample's tag, or None to skip it; its row of the journal; and whether it came in time."""
        outcomes = []
        for tag, (moment, value, _, received_at, flags), in_time in samples:
            if tag is None:
                continue
            known = self._tags[tag]
            is_new = received_at > known.counted_until
            outcome = "late" if not in_time else "bad" if math.isnan(value) else "good"
            if flags >= journal.HISTORICAL:
                outcome = "historical"
            elif moment > known.newest:
                known.newest = moment
            elif moment == known.newest or (is_new and is_repeat(tag, moment)):
                outcome = "duplicate"
            elif in_time:
                outcome = "out_of_order"
            if is_new:
                outcomes.append(outcome)
        self.counts.update(outcomes)

    def expect_again(self, received_until: Mapping[str, float]) -> None:
        """Has each of these tags' samples that arrived until then not counted a second time."""
        for tag, until in received_until.items():
            self._tags[tag].counted_until = until
