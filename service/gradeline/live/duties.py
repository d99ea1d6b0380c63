"""Takes this worker's part of the duties: lines, sources, receivers and housekeeping."""

import logging
import time
from collections.abc import Collection, Sequence

from gradeline.store.leases import Leases

log = logging.getLogger(__name__)
_OTHERS_RETURN_WITHIN_S = 5.0  # after an outage, since they try every second


class Duties:
    def __init__(self, leases: Leases) -> None:
        self._leases, self._term = leases, leases.term
        self._others_awaited_until = 0.0

    def take(self, of_lines: Sequence[str], others: Sequence[str], under_way: Collection[str]) -> None:
        """Lines are shared out evenly. Every other duty goes to whoever finds it vacant.

        `under_way` are those that this worker is doing, with or without their locks. After an outage each worker
        first gets its own back, since only it has what it found meanwhile.
        """
        leases, workers = self._leases, self._leases.workers
        vacant = leases.vacant(wanted := [*others, *of_lines, *under_way])
        if leases.term != self._term:
            self._term = leases.term
            self._others_awaited_until = time.time() + _OTHERS_RETURN_WITHIN_S * (workers > 1)
        if leases.workers != workers:
            log.info("workers on this database: %d", leases.workers)
        for duty in leases.held.difference(wanted):
            leases.release(duty)
        for duty in set(under_way).intersection(vacant):
            leases.take(duty)
        if time.time() < self._others_awaited_until:
            return
        vacant = [duty for duty in vacant if duty not in under_way]
        room = -(-len(of_lines) // leases.workers) - len(leases.held.intersection(of_lines))
        free = set(vacant)
        for duty in [d for d in others if d in free] + [d for d in of_lines if d in free][: max(room, 0)]:
            is_takeover = duty in leases.seen_with_others
            leases.take(duty)
            if duty in leases.held:
                log.log(logging.INFO if is_takeover else logging.DEBUG, "%s: taken%s", duty, " over" * is_takeover)
