"""The service file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, HttpUrl, NonNegativeFloat, model_validator

from gradeline_adapters.line_file import load_line
from gradeline_adapters.mqtt import MqttSettings
from gradeline_adapters.opcua import OpcUaSettings
from gradeline_adapters.text_files import read_toml, validated
from gradeline_models.errors import InputError
from gradeline_models.line import Line, Section


class Webhook(Section):
    name: str
    url: HttpUrl


class Settings(Section):
    lines: tuple[str, ...] = Field(min_length=1)
    database: str = "gradeline.db"  # a SQLite file, or a SQLAlchemy URL
    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=1, le=65535)
    late_wait_s: NonNegativeFloat = 2.0
    source: tuple[Annotated[OpcUaSettings | MqttSettings, Field(discriminator="kind")], ...] = Field(min_length=1)
    webhook: tuple[Webhook, ...] = ()

    @model_validator(mode="after")
    def _distinct_webhooks(self) -> Self:
        if len({webhook.name for webhook in self.webhook}) < len(self.webhook):
            raise ValueError("webhook: two have the same name; give each its own")
        return self


def load_settings(path: Path) -> tuple[Settings, list[Line]]:
    """Paths in the file are relative to it."""
    settings = validated(Settings, read_toml(path), path)
    lines = [load_line(path.parent / name) for name in settings.lines]
    if len({line.name for line in lines}) < len(lines):
        raise InputError(f"{path}: lines: two line files have the same name key; give each its own")
    if "://" not in settings.database:
        settings = settings.model_copy(update={"database": str(path.parent / settings.database)})
    return settings, lines
