"""The `opcua` source of a service file."""

import base64
import re
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit
from uuid import UUID

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from gradeline_adapters.secrets import LocalPath, Secret
from gradeline_adapters.stamps import Timestamp
from gradeline_models.line import Section

Policy = Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss", "Basic256", "Basic128Rsa15"]
_FULL_ADDRESS = re.compile(r"nsu=([^;]+);([sigb])=(.+)", re.DOTALL)
_URI_ADDRESS = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]*:[^#\s]+)#([sigb])=(.+)", re.DOTALL)  # as OPC Publisher writes it


class Address(NamedTuple):
    """A node by its namespace's URI, since a server's indexes may change when it restarts."""

    namespace: str
    identifier: str | int | UUID | bytes

    def __str__(self) -> str:
        match self.identifier:
            case bytes(raw):
                identifier = f"b={base64.b64encode(raw).decode()}"
            case other:
                identifier = f"{'s' if isinstance(other, str) else 'i' if isinstance(other, int) else 'g'}={other}"
        return f"nsu={self.namespace.replace('%', '%25').replace(';', '%3B')};{identifier}"


def parse_address(node: str | int, namespace: str | None) -> Address:
    if isinstance(node, str) and node.startswith(("nsu=", "ns=")):
        if not (parts := _FULL_ADDRESS.fullmatch(node)):
            raise ValueError(f"{node!r} must be written nsu=URI;s=NAME, because a namespace's index can change")
        return _address(unquote(parts[1]), parts[2], parts[3])
    if isinstance(node, str) and (parts := _URI_ADDRESS.fullmatch(node)):
        return _address(parts[1], parts[2], unquote(parts[3]))
    if isinstance(node, int) and not 0 <= node < 2**32:
        raise ValueError(f"{node} is outside the range of a numeric identifier")
    if namespace is None:
        raise ValueError(f"{node!r} needs the key namespace, or must be written nsu=URI;s=NAME")
    return Address(namespace, node)


def _address(namespace: str, kind: str, text: str) -> Address:
    if kind == "i":
        return parse_address(int(text), namespace)
    return Address(namespace, text if kind == "s" else UUID(text) if kind == "g" else base64.b64decode(text))


def _with_port(url: str) -> str:
    """The error never repeats the URL, in case it holds a password."""
    try:
        parts = urlsplit(url)
        if parts.scheme == "opc.tcp" and parts.hostname and "@" not in url:
            return url if parts.port else parts._replace(netloc=f"{parts.netloc}:4840").geturl()
    except ValueError:
        pass
    raise ValueError("must be opc.tcp://HOST:PORT; a login goes in username and password")


Url = Annotated[str, AfterValidator(_with_port)]


class Security(Section):
    policy: Policy = "Basic256Sha256"
    mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    server_certificate: LocalPath  # the only one that is trusted
    certificate: LocalPath
    private_key: LocalPath
    private_key_password: Secret | None = None

    @model_validator(mode="after")
    def _can_be_loaded(self) -> Self:
        from gradeline_adapters.opcua.certificates import load_identity, read_certificate

        read_certificate(self.server_certificate)
        if self.certificate.exists() or self.private_key.exists():  # otherwise they are made on first use
            load_identity(self)
        return self


class Standby(Section):
    """The other server of a redundant pair."""

    url: Url
    server_certificate: LocalPath | None = None


class OpcUaSettings(Section):
    kind: Literal["opcua"]
    url: Url
    namespace: str | None = None
    nodes: dict[str, str | int] | None = None  # identifiers by tag; without them, each tag is its own
    security: Security | None = None
    username: str | None = None
    password: Secret | None = None
    allow_clear_password: bool = False
    standby: Standby | None = None
    publishing_s: float = Field(default=0.5, gt=0, le=3600)
    sampling_s: float = Field(default=0.05, ge=0, le=3600)
    queue_size: int = Field(default=100, ge=2, le=1_000_000)
    heartbeat_s: PositiveFloat = 20.0
    timeout_s: float = Field(default=10.0, gt=0, le=3600)
    timestamp: Timestamp = "source"
    backfill_s: NonNegativeFloat = 6 * 3600.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.password and not self.username:
            raise ValueError("password needs a username")
        if self.nodes is None and self.namespace is None:
            raise ValueError("give namespace, nodes, or both; `gradeline browse URL` lists them")
        for tag, node in (self.nodes or {}).items():
            try:
                parse_address(node, self.namespace)
            except ValueError as error:
                raise ValueError(f"nodes.{tag}: {error}") from error
        return self

    def addresses(self, tags: list[str]) -> dict[str, Address]:
        """Of those tags that this server is to feed."""
        if self.nodes is None:
            return {tag: Address(self.namespace or "", tag) for tag in tags}
        return {tag: parse_address(self.nodes[tag], self.namespace) for tag in tags if tag in self.nodes}

    def servers(self) -> list[Self]:
        """These settings for each server that may be used, the preferred one first."""
        if not self.standby:
            return [self]
        security, pinned = self.security, self.standby.server_certificate
        if security and pinned:
            security = security.model_copy(update={"server_certificate": pinned})
        return [self, self.model_copy(update={"url": self.standby.url, "security": security})]
