"""Puts the routes together, and gives each kind of failure its answer."""

from functools import partial
from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import JSONResponse
from sqlalchemy.exc import OperationalError, TimeoutError

from gradeline.alarms.life_cycle import RefusedError
from gradeline.api import (
    alarms,
    consequences,
    health,
    lines,
    over_short,
    periods,
    receivers,
    reload,
    reports,
    samples,
    withdrawals,
)
from gradeline.api.access import viewers
from gradeline.api.common import alarm_with, line_named, line_of_alarm
from gradeline.api.console import mount_console
from gradeline.api.shared_reads import SharedReads
from gradeline.worker.runtime import Runtime
from gradeline_models.errors import InputError

_LARGEST_BODY = 1_000_000


def create_app(runtime: Runtime) -> FastAPI:
    """Makes the web application of one worker, which it starts and stops."""
    # The interactive pages load scripts from outside, which a control network cannot reach.
    app = FastAPI(
        title="Gradeline",
        version=version("gradeline"),
        docs_url=None,
        redoc_url=None,
        max_body_size=_LARGEST_BODY,
        lifespan=lambda _: runtime.running(),
    )
    app.state.runtime, app.state.lines_page = runtime, lines.LinesPage(runtime.overview)
    app.state.alarm_pages = SharedReads()
    for routes_of in (lines, over_short, alarms, periods, withdrawals, receivers, reload, reports):
        app.include_router(routes_of.router, prefix="/api/v1", dependencies=[viewers])
    app.include_router(samples.router, prefix="/api/v1")
    app.include_router(health.router)
    lookups = partial(line_named, runtime), partial(alarm_with, runtime), runtime.overview.gradient
    app.include_router(consequences.router(*lookups, partial(line_of_alarm, runtime)), dependencies=[viewers])
    mount_console(app)
    if origins := runtime.settings.cors_origins:
        app.add_middleware(
            CORSMiddleware, allow_origins=origins, allow_methods=["GET", "POST"], allow_headers=["Authorization"]
        )

    @app.exception_handler(OperationalError)
    @app.exception_handler(TimeoutError)
    async def database_down(_request: Request, _error: Exception) -> Response:
        return JSONResponse({"detail": "the database is not available"}, 503, {"Retry-After": "2"})

    @app.exception_handler(RefusedError)
    async def refused(_request: Request, error: RefusedError) -> Response:
        return JSONResponse({"detail": str(error)}, 409)

    @app.exception_handler(InputError)
    async def unusable(_request: Request, error: InputError) -> Response:
        return JSONResponse({"detail": [{"type": "value_error", "loc": [], "msg": str(error)}]}, 422)

    @app.exception_handler(RequestValidationError)
    async def invalid(_request: Request, error: RequestValidationError) -> Response:
        """Answers a request that breaks the schema.

        The input is not repeated: it may be large, or not fit JSON at all.
        """
        problems = [{key: problem[key] for key in ("type", "loc", "msg")} for problem in error.errors()[:20]]
        return JSONResponse({"detail": problems}, 422)

    return app
