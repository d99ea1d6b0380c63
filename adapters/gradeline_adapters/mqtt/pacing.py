"""Decides how long messages may gather at the broker, so that many share one read and one commit."""

import math

_SHORTEST_WAIT_S, _LONGEST_WAIT_S = 0.005, 0.1  # each read and commit costs as much as dozens of messages
_WAIT_S_A_MESSAGE = 0.002  # of the most that were unanswered; from 500 a second, each wait then allows a longer one
_HURRY_FOR_S = 2.0  # after the broker's window was seen to be full
_FLOOD_BYTES_A_S = 1.6e6  # of waiting; with this much in one read, messages need not gather


class ReadPacing:
    """Waits longer as the broker shows that it sends far ahead of our answers.

    A broker does not say how large its window of unanswered messages is. It is taken to be full when their number
    comes to exactly its highest so far twice running, and then any wait would hold messages up.
    """

    def __init__(self) -> None:
        self._last_unanswered = self._most_unanswered = 0
        self._full_at, self._wait_s = -math.inf, _SHORTEST_WAIT_S

    def wait_s(self, bytes_read: int, unanswered: int, now: float) -> float:
        """Takes what a read has brought, and gives the time until the next."""
        is_flood = bytes_read > _FLOOD_BYTES_A_S * self._wait_s
        if unanswered == self._last_unanswered == self._most_unanswered:
            self._full_at = now
        self._last_unanswered, self._most_unanswered = unanswered, max(self._most_unanswered, unanswered)
        allowed_s = 0.0 if now - self._full_at < _HURRY_FOR_S else _WAIT_S_A_MESSAGE * self._most_unanswered
        self._wait_s = min(max(allowed_s, _SHORTEST_WAIT_S), _LONGEST_WAIT_S)
        return 0.0 if is_flood else self._wait_s
