"""Holds a loss against the volume balance, which may bear it out, disprove it, or see that it has stopped."""

import math

from gradeline_models.detection.losses.loss import Audit, Loss
from gradeline_models.detection.methods.balance.method import Tally
from gradeline_models.units import HOUR_S

_METER_DOUBT = 0.5  # of the balance's allowance: a loss's own onset is a fresher baseline than hours ago
_PACK_DOUBT = 0.3  # of the line pack that moved
_DENIED = 0.6  # of the expected volume: if not even so much can have gone, the loss is not running
_UNSEEN, _UNSEEN_FOR_S = 0.25, HOUR_S  # one that no method sees any more needs only the likeliest figure against it
_BORNE_OUT = 0.5
_TEST_PRESSURE_PA = 200e3
_SHORTEST_S, _LONGEST_S = 180.0, 3 * HOUR_S


def is_denied(
    loss: Loss, tally: Tally | None, now: float, expected_m3: float, is_stopped: bool, may_be_shut_off: bool
) -> bool:
    """Whether the balance shows that this loss is not running. `expected_m3` is what it would have taken in this tick.

    A stop or slack flow never ends a loss by itself. At rest, the line must hold pressure where the loss is.
    """
    proves_nothing = is_stopped and (
        may_be_shut_off or loss.pressure < _TEST_PRESSURE_PA or (loss.is_rupture and loss.is_borne_out)
    )
    if tally is None or proves_nothing or not _covers(tally, loss):
        loss.audit = None
        return False
    audit = loss.audit
    if (
        audit is None
        or audit.tally.run != tally.run
        or audit.is_at_rest != is_stopped
        or now - audit.since > _LONGEST_S
    ):
        loss.audit = Audit(now, tally, is_stopped)
        return False
    audit.expected += expected_m3
    if now - audit.since < _SHORTEST_S:
        return False
    gone = tally.gone - audit.tally.gone
    blur = _PACK_DOUBT * math.fabs(tally.packed - audit.tally.packed) + max(tally.waves, audit.tally.waves)
    if gone > _BORNE_OUT * audit.expected and gone > 2 * blur:
        loss.is_borne_out, loss.audit = True, Audit(now, tally, is_stopped)
        return False
    # At rest, cooling may as well be no loss at all as the whole of the fall in pressure.
    doubt = tally.shrunk - audit.tally.shrunk if is_stopped else _METER_DOUBT * (tally.doubt - audit.tally.doubt)
    if gone + blur + max(doubt, 0) < _DENIED * audit.expected:
        return True
    is_unseen = not loss.rate and not is_stopped and now - audit.since > _UNSEEN_FOR_S
    return is_unseen and gone + blur < _UNSEEN * audit.expected


def _covers(tally: Tally, loss: Loss) -> bool:
    return tally.is_whole_line or bool(loss.place and tally.from_x <= loss.place.low and loss.place.high <= tally.to_x)
