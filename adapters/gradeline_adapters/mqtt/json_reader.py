"""Samples from JSON messages."""

import json
from datetime import datetime
from typing import Any

from gradeline_adapters.mqtt.formats import ABSENT, PRESETS, Schemed, mapped
from gradeline_adapters.mqtt.names import TagNames
from gradeline_adapters.mqtt.reader import Message, Reader, RejectedError
from gradeline_adapters.mqtt.settings import MqttSettings
from gradeline_adapters.quality import judge
from gradeline_adapters.samples import Sample, TrueValues, finite_number, reading_from

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_RETAINED_FRESH_S = 60.0


class JsonReader(Reader):
    largest_message = 1_000_000

    def __init__(self, settings: MqttSettings, tags: list[str], true_values: TrueValues | None = None) -> None:
        super().__init__()
        self._true_values = true_values or {}
        self.topics, self.persistent = settings.topic, settings.persistent
        mapping = settings.mapping
        preset = mapped(mapping, settings.quality_scheme or "text") if mapping else PRESETS[settings.format]
        self._split, self._scheme = preset.split, settings.quality_scheme or preset.scheme
        self._held = preset.on_change if settings.on_change is None else settings.on_change
        self._per_second = _PER_SECOND[settings.time_unit] if settings.time_unit else None
        self._names = TagNames(tags, settings.names)

    @property
    def problem(self) -> str:
        return self._names.problem

    def read(self, message: Message) -> list[Sample]:
        payload = message.payload
        if not payload:  # clears a retained topic
            return []
        content = json.loads(self.unpacked(payload) if payload[:2] == b"\x1f\x8b" else payload)
        samples, reasons = [], []
        for parts in self._split(message.topic, content):
            try:
                samples.append(self._sample(message, *parts))
            except RejectedError as error:
                reasons.append(error.args[0])
        if reasons:
            self.rejected.update(reasons if samples else reasons[1:])
            if not samples:
                raise RejectedError(reasons[0])
        return samples

    def _sample(self, message: Message, name: Any, value: Any, stamp: Any, quality: Any) -> Sample:
        if quality is ABSENT:
            good, code = True, None
        else:
            good, code = judge(*quality) if isinstance(quality, Schemed) else judge(self._scheme, quality)
        if type(name) not in (str, int) or (value is ABSENT and good):
            raise RejectedError("unreadable")
        if stamp is not ABSENT:
            time = self._seconds(stamp)
            historical = message.retained and not self._held and message.received_at - time > _RETAINED_FRESH_S
        elif message.retained:
            raise RejectedError("no_time")
        else:
            time, historical = message.received_at, message.waited
        tag = self._names.tag_for(name := str(name)) or self._names.stranger(name)
        number = reading_from(value, self._true_values.get(tag)) if good else None
        return Sample(tag, time, number, code, self._held, historical)

    def _seconds(self, stamp: Any) -> float:
        if (number := finite_number(stamp)) is not None:
            # From 1973 to 5138, a count since 1970 has a different size in each unit.
            return number / (
                self._per_second or (1 if number < 1e11 else 1e3 if number < 1e14 else 1e6 if number < 1e17 else 1e9)
            )
        try:
            if (moment := datetime.fromisoformat(stamp)).tzinfo:
                return moment.timestamp()
        except (TypeError, ValueError):
            pass
        raise RejectedError("no_time")
