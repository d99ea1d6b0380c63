"""The shapes of JSON message that plants send. Each reader finds the parts of samples, and judges none of them."""

from collections.abc import Callable, Iterator
from typing import Any, Final, NamedTuple

from gradeline_adapters.mqtt.settings import Format, Mapping
from gradeline_adapters.quality import Scheme

ABSENT: Final = object()
# Name, value, time and quality. Any but the name may be ABSENT.
Parts = tuple[Any, Any, Any, Any]
Split = Callable[[str, Any], Iterator[Parts]]
_STATUS_TYPE = 19
_UNREADABLE: Final[Parts] = (None, ABSENT, ABSENT, ABSENT)


class Schemed(NamedTuple):
    """A quality whose key already names its scheme."""

    scheme: Scheme
    quality: Any


def _each(content: Any) -> list[Any]:
    return content if isinstance(content, list) else [content]


def _first(item: dict[str, Any], *keys: str, otherwise: Any = ABSENT) -> Any:
    for key in keys:
        if key in item:
            return item[key]
    return otherwise


def _plain(topic: str, content: Any) -> Iterator[Parts]:
    for item in _each(content):
        if not isinstance(item, dict):
            yield topic, item, ABSENT, ABSENT
        elif "statusCode" in item:  # a DataValue, as Node-RED forwards it
            value, time = item.get("value"), item.get("sourceTimestamp") or item.get("serverTimestamp") or ABSENT
            quality = Schemed("opcua", item["statusCode"])
            yield topic, value.get("value") if isinstance(value, dict) else value, time, quality
        else:
            time = item["time"] if "time" in item else item.get("timestamp", ABSENT)
            yield item.get("tag", topic), item.get("value", ABSENT), time, item.get("quality", ABSENT)


def _kepware(topic: str, content: Any) -> Iterator[Parts]:
    for message in _each(content):
        if not isinstance(message, dict):
            yield _UNREADABLE
            continue
        sent = message.get("timestamp", ABSENT)
        for item in _each(message.get("values", message)):
            if isinstance(item, dict):
                yield item.get("id"), item.get("v", ABSENT), item.get("t", sent), item.get("q", ABSENT)
            else:
                yield _UNREADABLE


def _telegraf(topic: str, content: Any) -> Iterator[Parts]:
    for metric in _each(content.get("metrics", content) if isinstance(content, dict) else content):
        if not isinstance(metric, dict) or not isinstance(fields := metric.get("fields"), dict):
            yield _UNREADABLE
            continue
        for key, value in fields.items():
            if key not in ("Quality", "DataType"):
                name = f"{metric.get('name', topic)}.{key}"
                yield name, value, metric.get("timestamp", ABSENT), fields.get("Quality", ABSENT)


def _pubsub(topic: str, content: Any, sent: Any = ABSENT) -> Iterator[Parts]:
    for message in _each(content):
        if not isinstance(message, dict):
            yield _UNREADABLE
        elif message.get("MessageType") not in (None, "ua-data", "ua-keyframe", "ua-deltaframe"):
            continue  # metadata, keep-alives, events and the publisher's own status
        elif "Messages" in message or "body" in message:
            yield from _pubsub(topic, _first(message, "Messages", "body"), message.get("Timestamp", sent))
        elif "NodeId" in message:  # the Samples form of Azure's OPC Publisher
            name = message.get("DisplayName") or message["NodeId"]
            yield _data_value(name, message.get("Value"), message.get("Timestamp", sent), message.get("Status", ABSENT))
        elif "Payload" in message or "DataSetWriterId" in message:
            fields, time = message.get("Payload", {}), message.get("Timestamp", sent)
            if isinstance(fields, dict):
                for name, field in fields.items():
                    yield _data_value(name, field, time, message.get("Status", ABSENT))
            else:
                yield _UNREADABLE
        else:
            for name, field in message.items():
                yield _data_value(name, field, sent, ABSENT)


def _data_value(name: Any, field: Any, time: Any, status: Any) -> Parts:
    """A bare value, a variant, or a DataValue around either. Only a DataValue has a status of its own."""
    if isinstance(field, dict) and _STATUS_TYPE in (field.get("Type"), field.get("UaType")):
        return name, None, time, _first(field, "Body", "Value", otherwise=None)  # sent in place of a bad value
    if isinstance(field, dict) and "Body" not in field:
        stamps = (field.get("SourceTimestamp"), field.get("ServerTimestamp"))
        time = next((stamp for stamp in stamps if stamp and str(stamp)[:5] not in ("0001-", "1601-")), time)
        status = _first(field, "StatusCode", "Status", otherwise=status)
        field = field.get("Value")
    return name, field.get("Body") if isinstance(field, dict) else field, time, status


def _ignition(topic: str, content: Any) -> Iterator[Parts]:
    for item in _each(content):
        if isinstance(item, dict):
            yield (
                topic,
                item.get("value", ABSENT),
                item.get("timestamp", ABSENT),
                _first(item, "qualityCode", "quality"),
            )
        else:
            yield _UNREADABLE


class Preset(NamedTuple):
    split: Split
    scheme: Scheme
    on_change: bool


PRESETS: dict[Format, Preset] = {
    "plain": Preset(_plain, "text", False),
    "kepware": Preset(_kepware, "boolean", True),
    "telegraf": Preset(_telegraf, "opcua", False),
    "opcua-pubsub": Preset(_pubsub, "opcua", True),
    "ignition": Preset(_ignition, "ignition", True),
}


def mapped(mapping: Mapping, scheme: Scheme) -> Preset:
    # Two schemes leave a good quality out. In the rest, a path that finds nothing must not pass for good.
    no_quality = ABSENT if scheme in ("opcua", "sparkplug") else None
    is_keyed = mapping.tag == ("$key",)

    def split(topic: str, content: Any) -> Iterator[Parts]:
        for message in _each(content):
            items = _follow(message, mapping.items)
            pairs = items.items() if is_keyed and isinstance(items, dict) else [(None, item) for item in _each(items)]
            for key, item in pairs:
                name = key if is_keyed else topic if mapping.tag == ("$topic",) else _follow(item, mapping.tag)
                time = _look_up(item, message, mapping.time, None)
                yield name, _follow(item, mapping.value), time, _look_up(item, message, mapping.quality, no_quality)

    return Preset(split, scheme, False)


def _look_up(item: Any, message: Any, path: tuple[str, ...] | None, otherwise: Any) -> Any:
    """In the item, or failing that in the whole message."""
    if path is None:
        return ABSENT
    if (found := _follow(item, path)) is ABSENT and (found := _follow(message, path)) is ABSENT:
        return otherwise
    return found


def _follow(content: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        if isinstance(content, dict):
            content = content.get(key, ABSENT)
        elif isinstance(content, list) and key.isdecimal() and int(key) < len(content):
            content = content[int(key)]
        else:
            return ABSENT
    return content
