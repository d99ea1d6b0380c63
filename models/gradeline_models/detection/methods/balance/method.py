"""The volume balance: more has gone between two meters than meter error, line pack and cooling can explain."""

from dataclasses import dataclass
from itertools import pairwise
from typing import ClassVar

import numpy as np

from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.balance.control_volume import ControlVolume, Window
from gradeline_models.detection.methods.balance.hours import Hours
from gradeline_models.detection.methods.claims import Claim, Known, Place, Tally
from gradeline_models.detection.results import HourBalance, MethodName, Sensitivity
from gradeline_models.detection.screening.ticks import Tick
from gradeline_models.detection.state.operation import Operation
from gradeline_models.units import HOUR_S

_HOLD_S = 20.0  # longer than a burst of nonsense from a meter
_SIGN = 0.6  # of the allowance
_SHARED = 0.6  # of a stretch's shortfall that the wider stretch must show too; else the meter between them errs
_RATE_DOUBT = 0.25  # the rate is taken over the shortest window in which line pack blurs it by less
_SHORTEST_RATE_S = 30.0
_STILL_LEAVING = 0.5  # of the rate that would raise a claim
_TIGHT_FOR_S = 300.0
_IMBALANCE_S = 60.0
_SENSITIVITY_WINDOWS_S = (900.0, 4 * HOUR_S)
_SENSITIVITY_MARGIN = 1.4  # a leak's own fall in pressure widens the allowance, and the meters may err against it


@dataclass
class _Shortfall:
    number: int
    volume: int  # which control volume
    onset: float
    gone_at_onset: float
    rate: float
    is_claimed: bool = False
    tight_s: float = 0.0


class VolumeBalance:
    """One control volume between the outermost meters, and one between each two neighbours."""

    name: MethodName = "volume balance"
    STATE = ("volumes", "hours", "shortfall", "count", "held_s", "waits_for")
    SHORT_LIVED: ClassVar[tuple[str, ...]] = ()
    shortfall: _Shortfall | None

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        meters = list({layout.column_x[column]: column for column in reversed(layout.columns("flow"))}.values())[::-1]
        pairs = [(meters[0], meters[-1])] * (len(meters) > 2) + list(pairwise(meters)) if meters else []
        self.volumes = [ControlVolume(layout, *pair) for pair in pairs]
        self.hours = [Hours(volume) for volume in self.volumes[:1]]
        self.shortfall, self.count, self.held_s = None, 0, 0.0
        self.waits_for = "two meters"

    @property
    def shows_signs(self) -> bool:
        return not self.shortfall and any(volume.excess > _SIGN for volume in self.volumes)

    def step(self, tick: Tick, operation: Operation, known: Known) -> tuple[Claim, ...]:
        for hours in self.hours:
            hours.turn_to(tick.time - tick.seconds / 2)
            hours.metered_s += tick.seconds * self.volumes[0].is_counting
        if self.volumes and known.accepted_share != self.volumes[0].accepted_share:
            self.shortfall = None
        excess, self.waits_for = 0.0, "two meters"
        for volume in self.volumes:
            volume.step(tick, operation, known)
            if volume.is_counting:
                excess, self.waits_for = max(excess, volume.excess), ""
        if self.shortfall and (self.name, self.shortfall.number) in known.disproved:
            self._forget()
            return ()
        if not self.shortfall:
            self.held_s = self.held_s + tick.seconds if excess > 1 else 0.0
            if self.held_s >= _HOLD_S:
                self.shortfall = self._new_shortfall()
        return self._follow(self.shortfall, tick, operation) if self.shortfall else ()

    def start_over(self) -> None:
        for volume in self.volumes:
            volume.start_over()

    def is_sound(self) -> bool:
        return all(np.isfinite(volume.gone + volume.now["allowed"]) for volume in self.volumes)

    def sensitivity(self) -> tuple[Sensitivity, ...]:
        volume = self._widest()
        if volume is None or not (shortest := volume.shortest_window()):
            return ()
        now = volume.now
        fixed = volume.least_pack_doubt() + now["void"]
        return tuple(
            Sensitivity(float(_SENSITIVITY_MARGIN * (now["allowance_rate"] + 2 * fixed / seconds)), seconds)
            for seconds in _SENSITIVITY_WINDOWS_S
            if seconds >= now["time"] - shortest.start
        )

    def imbalance(self) -> float | None:
        """Inflow less outflow less line pack, against the baseline, over about the last minute."""
        volume = self._widest()
        if volume is None or not (window := volume.shortest_window(_IMBALANCE_S)):
            return None
        return window.gone / (float(volume.now["time"]) - window.start)

    def tally(self) -> Tally | None:
        """The running totals; None unless the line is full, since a draining line hides a loss from the meters."""
        volume = self._widest()
        if volume is None or volume.now["void"] or not (latest := volume.shortest_window()):
            return None
        now = volume.now
        run = volume.breaks * len(self.volumes) + self.volumes.index(volume)
        packed, shrunk, allowed = (float(now[name]) for name in ("packed", "shrunk", "allowed"))
        is_whole = volume is self.volumes[0] and min(self._layout.end_meters) >= 0
        return Tally(
            run, volume.gone, packed, shrunk, allowed, latest.pack_doubt, volume.start_x, volume.end_x, is_whole
        )

    def hour_balances(self) -> list[HourBalance]:
        return self.hours[0].all() if self.hours else []

    def _widest(self) -> ControlVolume | None:
        counting = (volume for volume in self.volumes if volume.is_counting)
        return max(counting, key=lambda volume: volume.end_x - volume.start_x, default=None)

    def _new_shortfall(self) -> _Shortfall | None:
        whole = self.volumes[0]
        for index, volume in enumerate(self.volumes):
            if volume.excess <= 1:
                continue
            window = max(volume.windows(), key=lambda window: window.gone - window.allowance)
            if not whole.is_counting or _gone_since(whole, window.start) >= _SHARED * window.gone:
                self.count += 1
                volume.baseline.forget(volume.now["time"] - window.start)
                return _Shortfall(
                    self.count,
                    index,
                    window.start,
                    volume.gone - window.gone,
                    window.gone / (volume.now["time"] - window.start),
                )
        return None

    def _follow(self, shortfall: _Shortfall, tick: Tick, operation: Operation) -> tuple[Claim, ...]:
        volume = self.volumes[shortfall.volume]
        windows = [window for window in volume.windows() if tick.time - window.start >= _SHORTEST_RATE_S]
        if not windows:
            return ()
        least_rate = _STILL_LEAVING * volume.now["allowance_rate"]
        recent = [window for window in windows if window.start >= shortfall.onset] or windows[:1]
        sharp = (
            each
            for each in recent
            if _is_sharp(each, max(least_rate, _RATE_DOUBT * shortfall.rate) * (tick.time - each.start))
        )
        window = next(sharp, recent[-1])
        # It is claimed at least once, even if the line has run dry by the time that it shows.
        rate = window.gone / (tick.time - window.start) if shortfall.is_claimed else shortfall.rate
        if rate < least_rate and shortfall.is_claimed:
            is_tight = operation.is_steady and not operation.void_m3
            shortfall.tight_s = shortfall.tight_s + tick.seconds if is_tight else 0.0
            if shortfall.tight_s >= _TIGHT_FOR_S:
                self._forget()
            return ()
        shortfall.rate, shortfall.is_claimed = rate, True
        shortfall.tight_s, gone = 0.0, max(volume.gone - shortfall.gone_at_onset, 0.0)
        says = f"{gone:.1f} m³ more has entered than has left or is packed in the line: now {rate * HOUR_S:.1f} m³/h."
        if not operation.spans["is_gauged"].any():
            says += " No gauge reads, so a meter fault would look the same."
        return (Claim(self.name, shortfall.number, shortfall.onset, rate, gone, says, self._place(volume, window)),)

    def _place(self, short: ControlVolume, window: Window) -> Place | None:
        """The stretch between two neighbouring meters that shows most of the shortfall."""
        for volume in self.volumes[1:]:
            is_inside = volume.is_counting and short.start_x <= volume.start_x and volume.end_x <= short.end_x
            if is_inside and _gone_since(volume, window.start) > _SHARED * window.gone:
                return Place(volume.start_x, (volume.start_x + volume.end_x) / 2, volume.end_x)
        return None

    def _forget(self) -> None:
        self.shortfall, self.held_s = None, 0.0
        self.start_over()


def _is_sharp(window: Window, least_m3: float) -> bool:
    """Whether line pack blurs neither the rate of a loss, nor that there is none."""
    return window.pack_doubt < max(_RATE_DOUBT * window.gone, least_m3 - window.gone)


def _gone_since(volume: ControlVolume, start: float) -> float:
    """The volume gone since a time, at the pace of the window that began nearest to then."""
    now, windows = float(volume.now["time"]), volume.windows()
    if not windows:
        return 0.0
    window = min(windows, key=lambda window: abs(window.start - start))
    return window.gone * (now - start) / (now - window.start)
