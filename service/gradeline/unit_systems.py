"""Writes figures for people in metric or US units. Programs always get the metric ones."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from gradeline_models.units import convert

SystemName = Literal["metric", "us"]

_US = {
    "km": "mi", "m": "ft", "mm": "in", "m³/h": "bbl/h", "m³": "bbl", "kPa": "psi", "MPa": "psi", "°C": "°F",
    "m/s": "ft/s",
}  # fmt: skip
_LENGTH_OF = {"m/s": ("m", "ft")}  # a speed changes as its length does
_NUMBER = r"[-−]?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_PLACES = re.compile(rf"\bkm ({_NUMBER})(?:( to | and )({_NUMBER}))?")
_AMOUNTS = re.compile(rf"(?<![\w.-])({_NUMBER}) ({'|'.join(sorted(_US, key=len, reverse=True))})(?![\w/³])")
_MILE_DECIMALS = 3  # to 1.6 m, about as exact as a chainage is
_DIGITS = 3


@dataclass(frozen=True)
class UnitSystem:
    """Every method takes the metric unit of the API, spelled as people see it: km, m, mm, m³/h, m³, kPa or °C."""

    name: SystemName = "metric"

    def unit(self, metric: str) -> str:
        return _US[metric] if self.name == "us" else metric

    def value(self, figure: float, metric: str) -> float:
        if self.name == "metric":
            return figure
        return convert(figure, *_LENGTH_OF.get(metric, (metric, _US[metric])))

    def amount(self, figure: float, metric: str) -> str:
        """Gives it to three digits, without rounding whole numbers, and with its unit."""
        value = self.value(figure, metric)
        decimals = max(_DIGITS - 1 - math.floor(math.log10(abs(value) or 1)), 0)
        return f"{value:.{decimals}f} {self.unit(metric)}"

    @property
    def marker(self) -> str:
        """The word before a chainage."""
        return "mile" if self.name == "us" else "km"

    def place(self, km: float) -> str:
        return f"{self.marker} {self._chainage(km)}"

    def stretch(self, start_km: float, end_km: float) -> str:
        return f"{self.place(start_km)} to {self._chainage(end_km)}"

    def sentence(self, text: str) -> str:
        """Rewrites the figures in one of our own sentences, such as an alarm's summary, which is stored in metric."""
        if self.name == "metric":
            return text
        text = _AMOUNTS.sub(lambda match: self.amount(_number(match[1]), match[2]), text)
        return _PLACES.sub(self._in_miles, text)

    def _chainage(self, km: float) -> str:
        return f"{round(self.value(km, 'km'), _MILE_DECIMALS) if self.name == 'us' else km:.10g}"

    def _in_miles(self, match: re.Match[str]) -> str:
        def miles(km: str) -> str:
            return f"{self.value(_number(km), 'km'):.{max(len(km.partition('.')[2]), 1)}f}"

        return f"mile {miles(match[1])}" + (f"{match[2]}{miles(match[3])}" if match[2] else "")


def _number(text: str) -> float:
    return float(text.replace("−", "-"))
