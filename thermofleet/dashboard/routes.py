"""The dashboard's routes. Those under /page/ and /assets/ serve the page alone, and are not public."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import suppress

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import ValidationError

from fleet_core.errors import BadInputError
from thermofleet.dashboard.access import DashboardAccess
from thermofleet.dashboard.live import LiveRun
from thermofleet.dashboard.metrics import exposition
from thermofleet.dashboard.steering import Change, SteeringRefusedError
from thermofleet.dashboard.views import Views
from thermofleet.report.page import ASSETS, plotly_script
from thermofleet.results.folder import REPORT

log = logging.getLogger(__name__)

_OWN_ASSETS = ASSETS.parents[1] / "dashboard" / "assets"
_MOST_BODY_BYTES = 10_000
_CATCH_UP_EVERY_S = 2.0
_HEADERS = {
    # Inside another site's frame, a visitor could be led to click the controls.
    "Content-Security-Policy": "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def make_app(live: LiveRun, access: DashboardAccess) -> web.Application:
    routes = _Routes(live, access)
    app = web.Application(middlewares=[routes.guard], client_max_size=_MOST_BODY_BYTES)
    app.add_routes(
        [
            *(web.get(path, routes.file) for path in routes.files),
            web.get("/healthz", routes.health),
            web.get("/metrics", routes.metrics),
            web.get("/api/state", routes.state),
            web.post("/api/controls", routes.controls),
            web.get(f"/{REPORT}", routes.report),
            web.get("/page/view", routes.view),
            web.get("/page/charts", routes.charts),
            web.get("/page/load", routes.load),
        ]
    )
    app.cleanup_ctx.append(routes.keeping_up)
    return app


def _error(status: int, reason: str) -> web.Response:
    challenge = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return web.json_response({"error": reason}, status=status, headers=challenge)


def _explain(error: ValidationError) -> str:
    problem = error.errors()[0]
    keys = ", ".join(Change.model_fields)
    if not problem["loc"]:
        return f'the body should be a JSON object such as {{"drop_rate": 0.3}}, with any of {keys}'
    if problem["type"] == "extra_forbidden":
        return f"unknown key {str(problem['loc'][0])[:60]}: the keys are {keys}"
    return f"{problem['loc'][0]} {problem['msg'].removeprefix('Input ')}"


class _Routes:
    """The handlers of the dashboard's page and API."""

    def __init__(self, live: LiveRun, access: DashboardAccess) -> None:
        self._live, self._access, self._views = live, access, Views(live)
        assets = (plotly_script(), *ASSETS.iterdir(), *_OWN_ASSETS.iterdir())
        self.files = {"/": _OWN_ASSETS / "index.html"} | {f"/assets/{path.name}": path for path in assets}

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        # These tell nothing of the run, and the page must load before it can ask for the token.
        public = self._access.token is not None and (request.path in self.files or request.path == "/healthz")
        refusal = None if public else self._access.refusal(request.headers, request.method == "POST")
        try:
            response = _error(*refusal) if refusal else await handler(request)
        except web.HTTPException as error:
            response = _error(error.status, f"{error.reason}: use GET /api/state or POST /api/controls")
        except (web.RequestPayloadError, ConnectionError):
            response = _error(400, "the request's body did not arrive whole")
        except BadInputError as error:
            response = _error(503, str(error))
        except Exception as error:
            log.warning("the dashboard failed on a request, and the run goes on: %r", error)
            response = _error(500, "the dashboard failed: see its log")
        response.headers.update(_HEADERS)
        return response

    async def keeping_up(self, _: web.Application) -> AsyncIterator[None]:
        """Read the tables as they grow, so that a browser which comes late sets off no long read."""

        async def keep_up() -> None:
            while True:
                with suppress(BadInputError):
                    self._views.catch_up()
                await asyncio.sleep(_CATCH_UP_EVERY_S)

        task = asyncio.create_task(keep_up())
        yield
        task.cancel()

    async def file(self, request: web.Request) -> web.StreamResponse:
        return web.FileResponse(self.files[request.path])

    async def health(self, _: web.Request) -> web.Response:
        return web.json_response({"status": self._live.moment().status})

    async def metrics(self, _: web.Request) -> web.Response:
        kind = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=exposition(self._views.state()), headers=kind)

    async def state(self, _: web.Request) -> web.Response:
        return web.json_response(self._views.state())

    async def controls(self, request: web.Request) -> web.Response:
        try:
            change = Change.model_validate_json(await request.read())
            self._views.catch_up()
            moment = self._live.steer(change, self._views.rounds_done())
        except ValidationError as error:
            return _error(400, _explain(error))
        except SteeringRefusedError as error:
            return _error(409, str(error))
        return web.json_response({"from_round": moment.next_round, "controls": self._views.controls(moment)})

    async def report(self, _: web.Request) -> web.StreamResponse:
        moment = self._live.moment()
        if moment.status != "finished" or moment.folder is None:
            return _error(404, "the report is written when the run ends")
        return web.FileResponse(moment.folder / REPORT)

    async def view(self, _: web.Request) -> web.Response:
        return web.json_response(self._views.page() | {"needs_token": self._access.token is not None})

    async def charts(self, request: web.Request) -> web.Response:
        tag, cards = self._views.charts()
        body = b'{"tag":"%b","cards":%b}' % (
            tag.encode(),
            b"[]" if request.query.get("seen") == tag else cards,
        )
        return web.Response(body=body, content_type="application/json")

    async def load(self, request: web.Request) -> web.Response:
        return web.json_response(self._views.load_chart(request.query.get("id", "")))
