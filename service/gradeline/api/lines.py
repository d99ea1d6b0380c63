"""Lines: their state, profile, gradient line, instruments and baseline."""

from fastapi import APIRouter, HTTPException, Response
from pydantic import BaseModel, ConfigDict

from gradeline.api.access import Dispatcher
from gradeline.api.alarms import Reason
from gradeline.api.common import Page, Service, known_tag, line_named, page_of_json
from gradeline.store import orders
from gradeline.views import GradientView, LineDetail, LineSummary, ProfileView, gradient_view, profile_view

router = APIRouter(prefix="/lines")


class BaselineChange(BaseModel):
    model_config = ConfigDict(str_strip_whitespace=True)
    reason: Reason


class ServiceChange(BaseModel):
    model_config = ConfigDict(str_strip_whitespace=True)
    tag: str
    reason: Reason


@router.get("", response_model=Page[LineSummary])
async def list_lines(runtime: Service) -> Response:
    return page_of_json(runtime.board.summaries().values())


@router.get("/{name}")
def get_line(runtime: Service, name: str) -> LineDetail:
    return runtime.board.detail(line_named(runtime, name).name)


@router.get("/{name}/profile")
def get_profile(runtime: Service, name: str) -> ProfileView:
    return profile_view(line_named(runtime, name))


@router.get("/{name}/gradient")
def get_gradient(runtime: Service, name: str) -> GradientView:
    line = line_named(runtime, name)
    if (gradient := runtime.board.gradient(name)) is None:
        raise HTTPException(404, "there is no gradient line until two gauges report")
    return gradient_view(line, gradient)


@router.post("/{name}/out-of-service", status_code=204)
def take_out_of_service(runtime: Service, user: Dispatcher, name: str, body: ServiceChange) -> None:
    """The instrument is left out of detection, and its alarms call nobody."""
    runtime.book.set_service(name, known_tag(line_named(runtime, name), body.tag), True, user.name, body.reason)


@router.post("/{name}/return-to-service", status_code=204)
def return_to_service(runtime: Service, user: Dispatcher, name: str, body: ServiceChange) -> None:
    runtime.book.set_service(name, known_tag(line_named(runtime, name), body.tag), False, user.name, body.reason)


@router.post("/{name}/accept-baseline", status_code=204)
def accept_baseline(runtime: Service, user: Dispatcher, name: str, body: BaselineChange) -> None:
    """Makes the line's closed losses part of its baseline, so that they call no more unless they grow."""
    orders.change_baseline(
        runtime.database, line_named(runtime, name).name, "baseline_accepted", user.name, body.reason
    )


@router.post("/{name}/revoke-baseline", status_code=204)
def revoke_baseline(runtime: Service, user: Dispatcher, name: str, body: BaselineChange) -> None:
    """Makes the accepted losses closed losses again."""
    orders.change_baseline(runtime.database, line_named(runtime, name).name, "baseline_revoked", user.name, body.reason)
