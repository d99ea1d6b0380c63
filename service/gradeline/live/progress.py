"""Tells whether a part's work with the database has stalled, by failing or by hanging."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

_FAILING_FOR_S = 3.0  # a lost connection is made again sooner
_HANGING_FOR_S = 10.0


class Progress:
    """Notes since when a part's attempts have failed, or the present one has not moved."""

    def __init__(self) -> None:
        self.renewals = 0
        self._failing_since: float | None = None
        self._busy_since: float | None = None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        self._busy_since = time.time()
        try:
            yield
        except Exception:
            self._failing_since = self._failing_since or self._busy_since
            raise
        else:
            self._failing_since = None
        finally:
            self._busy_since = None

    def renew(self) -> None:
        """Notes that a long attempt is still moving."""
        self._busy_since, self.renewals = time.time(), self.renewals + 1

    def is_stalled(self, now: float) -> bool:
        return now - (self._failing_since or now) > _FAILING_FOR_S or now - (self._busy_since or now) > _HANGING_FOR_S
