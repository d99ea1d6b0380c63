"""What may happen to an alarm, after ISA-18.2. Each step gives the alarm as it then stands, or is refused."""

from datetime import datetime
from typing import Any

from gradeline.alarm import Alarm, Handling, Verdict


class RefusedError(Exception):
    """The alarm's state does not allow the step."""


def refined(stored: Alarm, found: Alarm) -> Alarm:
    """The monitor's newest estimates, with what dispatchers have done."""
    handling = {field: getattr(stored, field) for field in Handling.model_fields}
    return found.model_copy(update=handling | {"hole_mm": found.hole_mm or stored.hole_mm})


def _has_doubled(announced: Alarm, alarm: Alarm) -> bool:
    return 0 < 2 * (announced.rate_m3h or 0) < (alarm.rate_m3h or 0)


def _has_ruptured(announced: Alarm, alarm: Alarm) -> bool:
    return alarm.rupture and not announced.rupture


def news(announced: Alarm, alarm: Alarm) -> str | None:
    """What has changed enough that those who heard of the alarm must hear again."""
    if alarm.disproved:
        return "The volume balance shows that nothing was lost."
    if _has_ruptured(announced, alarm):
        return "It is now taken for a rupture."
    if _has_doubled(announced, alarm):
        return f"The rate has more than doubled, to {alarm.rate_m3h:.1f} m³/h."
    if alarm.kind != announced.kind:
        return f"It is now taken for a {alarm.kind}."
    low, high = announced.km_low, announced.km_high
    if alarm.km is not None and (low is None or high is None or not low <= alarm.km <= high):
        return f"It is now placed at km {alarm.km:.1f}."
    return None


def after_news(announced: Alarm, alarm: Alarm) -> Alarm:
    """Ends any shelving, and recalls an alarm that is no longer the one that was answered."""
    is_due = not alarm.ended_at and (alarm.shelved_until or _has_doubled(announced, alarm))
    return recalled(alarm) if is_due or _has_ruptured(announced, alarm) else unshelved(alarm)


def acknowledged(alarm: Alarm, now: datetime, actor: str, note: str) -> Alarm:
    """The first acknowledgement stands."""
    if alarm.acknowledged_at:
        return alarm
    return alarm.model_copy(update={"acknowledged_at": now, "acknowledged_by": actor, "note": note})


def shelved(alarm: Alarm, until: datetime) -> Alarm:
    if alarm.ended_at:
        raise RefusedError("the alarm has ended, so there is nothing to shelve")
    if alarm.rupture:
        raise RefusedError("a rupture cannot be shelved")
    return alarm.model_copy(update={"shelved_until": until})


def unshelved(alarm: Alarm) -> Alarm:
    return alarm.model_copy(update={"shelved_until": None})


def recalled(alarm: Alarm) -> Alarm:
    """It must be acknowledged anew. The audit trail keeps the earlier time."""
    return alarm.model_copy(update=dict.fromkeys(("shelved_until", "acknowledged_at", "acknowledged_by", "note")))


def closed(alarm: Alarm, now: datetime, actor: str, verdict: Verdict, note: str) -> Alarm:
    """A closed alarm may be given another verdict, as when a crew reports back."""
    update: dict[str, Any] = {"verdict": verdict, "closed_at": alarm.closed_at or now, "shelved_until": None}
    return acknowledged(alarm, now, actor, note).model_copy(update=update | {"ended_at": alarm.ended_at or now})
