"""Tells how the service itself is doing. Nothing here needs the database."""

from typing import Literal

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, ProcessCollector, generate_latest
from pydantic import BaseModel

from gradeline.api.access import Anybody, Viewer, viewers
from gradeline.api.common import ThisWorker
from gradeline.api.exposition import exposition
from gradeline.api.metrics import RuntimeCollector
from gradeline.users import Holder

router = APIRouter()


class Health(BaseModel):
    """Whether anything is wrong, and what, by component."""

    status: Literal["ok", "degraded"]
    problems: dict[str, str]


@router.get("/healthz")
async def health(runtime: ThisWorker, user: Anybody) -> Health:
    """Answers 200 while the process runs. What is wrong is told only to those who may view."""
    problems = runtime.problems()
    return Health(status="degraded" if problems else "ok", problems=problems if user and user.role != "source" else {})


@router.get("/readyz")
async def readiness(runtime: ThisWorker, response: Response) -> dict[str, bool]:
    """Answers 503 unless this worker's sources are subscribed, samples are being stored, and every line is watched."""
    ready = runtime.is_ready()
    response.status_code = 200 if ready else 503
    return {"ready": ready}


@router.get("/metrics", dependencies=[viewers], response_class=Response)
def metrics(runtime: ThisWorker) -> Response:
    """Gives this worker's metrics, for Prometheus."""
    of_the_process = CollectorRegistry()
    ProcessCollector(registry=of_the_process)
    text = exposition(RuntimeCollector(runtime).collect()) + generate_latest(of_the_process)
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@router.get("/api/v1/me")
async def whoami(user: Viewer) -> Holder:
    """Gives the token's name and role."""
    return user
