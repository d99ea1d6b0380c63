"""The HTTP routes."""

from importlib.metadata import version
from typing import Annotated, Generic, TypeVar

from fastapi import FastAPI, HTTPException, Path, Query, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, generate_latest
from pydantic import AwareDatetime, BaseModel, Field
from sqlalchemy.exc import OperationalError

from gradeline.alarm import Alarm
from gradeline.metrics import RuntimeCollector
from gradeline.runtime import Runtime
from gradeline.views import GradientView, HistoryPoint, LineView, gradient_view, line_view
from gradeline.watch import Watch
from gradeline_models.detection.results import Kind

Item = TypeVar("Item")
_MOST_POINTS = 10_000
_NO_NUL = r"^[^\x00]*$"  # PostgreSQL cannot hold that character
AlarmId = Annotated[str, Path(pattern=_NO_NUL)]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = None


class Acknowledgement(BaseModel):
    note: str = Field(default="", max_length=2000, pattern=_NO_NUL)


def create_app(runtime: Runtime) -> FastAPI:
    # The interactive pages load scripts from outside, which a control network cannot reach.
    app = FastAPI(
        title="Gradeline",
        version=version("gradeline"),
        docs_url=None,
        redoc_url=None,
        lifespan=lambda _: runtime.running(),
    )
    store, registry = runtime.store, CollectorRegistry()
    registry.register(RuntimeCollector(runtime))

    def watch_of(name: str) -> Watch:
        if name not in runtime.engine.watches:
            raise HTTPException(404, f"there is no line {name}")
        return runtime.engine.watches[name]

    @app.exception_handler(OperationalError)
    def database_down(_request: Request, _error: OperationalError) -> Response:
        return JSONResponse({"detail": "the database is not available"}, 503)

    @app.get("/api/v1/lines")
    def list_lines() -> Page[LineView]:
        return Page(items=[line_view(watch) for watch in runtime.engine.watches.values()])

    @app.get("/api/v1/lines/{name}")
    def get_line(name: str) -> LineView:
        return line_view(watch_of(name))

    @app.get("/api/v1/lines/{name}/gradient")
    def get_gradient(name: str) -> GradientView:
        watch = watch_of(name)
        if (gradient := watch.gradient) is None:
            raise HTTPException(404, "there is no gradient line until two gauges report")
        return gradient_view(watch.line, gradient)

    @app.get("/api/v1/lines/{name}/history")
    def get_history(
        name: str,
        tag: str,
        start: AwareDatetime | None = None,
        end: AwareDatetime | None = None,
        points: Annotated[int | None, Query(ge=1, le=_MOST_POINTS)] = None,
    ) -> Page[HistoryPoint]:
        """By default, the hour up to the line's newest frame."""
        watch = watch_of(name)
        if tag not in watch.line.tags:
            raise HTTPException(404, f"line {name} has no tag {tag}")
        last = end.timestamp() if end else (watch.status.time or 0) + 1
        first = start.timestamp() if start else last - 3600
        if first >= last:
            raise HTTPException(422, "start must be before end")
        rows = store.history(name, tag, first, last, points, _MOST_POINTS + 1)
        if len(rows) > _MOST_POINTS:
            raise HTTPException(422, f"more than {_MOST_POINTS} samples; shorten the period, or downsample with points")
        return Page(items=[HistoryPoint(time=time, value=value, low=low, high=high) for time, value, low, high in rows])

    @app.get("/api/v1/alarms")
    def list_alarms(
        line: Annotated[str | None, Query(pattern=_NO_NUL)] = None,
        kind: Kind | None = None,
        is_open: Annotated[bool | None, Query(alias="open")] = None,
        acknowledged: bool | None = None,
        limit: Annotated[int, Query(ge=1, le=500)] = 100,
        cursor: Annotated[str | None, Query(pattern="^[0-9]{1,9}$")] = None,
    ) -> Page[Alarm]:
        """Newest first."""
        items, following = store.page_of_alarms(
            limit, int(cursor) if cursor else None, acknowledged, line=line, kind=kind, is_open=is_open
        )
        return Page(items=items, next_cursor=None if following is None else str(following))

    @app.get("/api/v1/alarms/{alarm_id}")
    def get_alarm(alarm_id: AlarmId) -> Alarm:
        if (alarm := store.alarm(alarm_id)) is None:
            raise HTTPException(404, f"there is no alarm {alarm_id}")
        return alarm

    @app.post("/api/v1/alarms/{alarm_id}/acknowledge")
    def acknowledge(alarm_id: AlarmId, body: Acknowledgement) -> Alarm:
        store.acknowledge(alarm_id, body.note)
        return get_alarm(alarm_id)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz")
    def health() -> dict[str, object]:
        """Answers 200 while the process runs, and lists what is wrong."""
        problems = runtime.problems()
        return {"status": "degraded" if problems else "ok", "problems": problems}

    @app.get("/readyz")
    def readiness(response: Response) -> dict[str, bool]:
        """Answers 503 unless every source is subscribed and samples are being stored."""
        ready = not runtime.engine.problem and all(source.health.connected for source in runtime.sources.values())
        response.status_code = 200 if ready else 503
        return {"ready": ready}

    return app
