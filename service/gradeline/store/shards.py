"""Divides the tags among the journal's shards, so that a worker need read only those of its own lines."""

import json
from collections.abc import Iterable, Sequence
from hashlib import sha256
from itertools import repeat

_SHARDS = 16  # more would share the reading more evenly, but each adds a row to every commit
_OF_OTHER_TAGS = 0


class Shards:
    """Puts lines that follow each other in the service file into one shard, since workers take them in that order.

    A shard's number is a digest of its tags. So it means the same on every worker and after any edit of the files,
    and a worker that meets a number which it does not know simply reads that shard too.
    """

    def __init__(self, tags_by_line: Sequence[Sequence[str]] = ()) -> None:
        groups: dict[int, list[str]] = {}
        placed: set[str] = set()
        for index, tags in enumerate(tags_by_line):
            groups.setdefault(index * _SHARDS // len(tags_by_line), []).extend(set(tags) - placed)
            placed.update(tags)
        self._by_tag: dict[str, int] = {}
        for tags in groups.values():
            self._by_tag |= dict.fromkeys(tags, _digest(tags))
        self.numbers = frozenset(self._by_tag.values())

    def of(self, tags: Iterable[str]) -> list[int]:
        """Gives each tag's shard."""
        return list(map(self._by_tag.get, tags, repeat(_OF_OTHER_TAGS)))


def _digest(tags: Iterable[str]) -> int:
    return int.from_bytes(sha256(json.dumps(sorted(tags)).encode()).digest()[:8]) >> 1
