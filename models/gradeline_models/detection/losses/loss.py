"""One loss of liquid, as the claims of all methods together describe it."""

from dataclasses import dataclass, field

from gradeline_models.detection.methods.balance.method import Tally
from gradeline_models.detection.methods.claims import Claim, Place
from gradeline_models.detection.results import Evidence, MethodName

# Best first. Next to a rupture the line runs slack, and the transient model no longer holds.
BY_RATE: tuple[MethodName, ...] = ("transient model", "static test", "volume balance", "gradient line", "rupture")
BY_RUPTURE_RATE: tuple[MethodName, ...] = (
    "volume balance",
    "transient model",
    "rupture",
    "static test",
    "gradient line",
)
BY_RUPTURE_PLACE: tuple[MethodName, ...] = (
    "rupture",
    "transient model",
    "gradient line",
    "static test",
    "volume balance",
)
BY_PLACE: tuple[MethodName, ...] = ("transient model", "rupture", "gradient line", "static test", "volume balance")


@dataclass
class Audit:
    """A period over which the loss is held against the balance."""

    since: float
    tally: Tally
    is_at_rest: bool
    expected: float = 0.0  # m³ that the loss would have taken


@dataclass
class Loss:
    number: int  # of its finding
    onset: float
    claims: list[Claim] = field(default_factory=list)  # the last word of each
    rate: float = 0.0  # now; 0 while no method sees it
    usual_rate: float = 0.0  # while it flowed, at `pressure`
    pressure: float = 0.0
    volume: float = 0.0
    interrupted: list[MethodName] = field(default_factory=list)  # these have missed some of its volume
    place: Place | None = None
    is_rupture: bool = False
    has_drained: bool = False
    is_borne_out: bool = False  # the balance has seen its volume go
    audit: Audit | None = None
    survey: tuple[Evidence, ...] = ()  # by the published methods
    surveyed_at: float = 0.0
    reported_at: float = 0.0
    closed_at: float | None = None  # by hand; it is still followed
    closed_rate: float = 0.0
    is_called_false: bool = False
    accepted_share: float | None = None  # of the flow, once it has been accepted as baseline

    @property
    def methods(self) -> tuple[MethodName, ...]:
        return tuple(dict.fromkeys(claim.method for claim in self.claims))

    def earlier(self, claim: Claim) -> Claim | None:
        """The same claim as it last stood."""
        return next((c for c in self.claims if c.number == claim.number and c.method == claim.method), None)
