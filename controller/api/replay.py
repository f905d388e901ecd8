"""Serves the dashboard on a trace. It needs no root, and neither Ryu nor eventlet."""

import logging
import secrets
import socket
from collections.abc import Collection
from operator import itemgetter

from flask import Flask, Response
from werkzeug.serving import make_server

from controller.api.models import NumberPaging
from controller.api.paging import page
from controller.api.recording import Recording
from controller.api.web import answer, api_routes, origin, web_app
from controller.errors import InputError, NotFoundError
from controller.live.reports.views import topology_view
from controller.scenario.fields import Entry


class _Slot(Entry):
    slot: int


class ReplayServer:
    """It listens from the moment that it is made."""

    def __init__(
        self, recording: Recording, address: str = "127.0.0.1", port: int = 0, public_names: Collection[str] = ()
    ) -> None:
        self.token = secrets.token_urlsafe(32)
        try:
            listener = socket.create_server(
                (address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET
            )
        except (OSError, TypeError) as error:
            raise InputError(
                f"cannot listen on {address} port {port}: {error}; change --listen or --port (0 picks a free port)"
            ) from error
        with listener:
            host, port = listener.getsockname()[:2]
            app = replay_app(recording, self.token, address, public_names)
            self._server = make_server(host, port, app, threaded=True, fd=listener.fileno())
        self.url = origin(host, port)
        self.dashboard_url = f"{self.url}/#token={self.token}"

    def serve(self) -> None:
        """Until Ctrl-C, or `stop` from another thread."""
        logging.getLogger("werkzeug").setLevel(logging.WARNING)
        self._server.serve_forever()

    def stop(self) -> None:
        self._server.shutdown()


def replay_app(recording: Recording, token: str, address: str, public_names: Collection[str] = ()) -> Flask:
    app, api = web_app(token, [address], public_names), api_routes()

    @api.get("/topology")
    def get_topology() -> Response:
        return answer({"mode": "replay", **topology_view(recording.scenario.infrastructure)})

    @api.get("/slots")
    def list_slots(query: NumberPaging) -> Response:
        first = max(0, query.after + 1)
        return answer(page(recording.figures[first : first + query.limit + 1], itemgetter("slot"), query))

    @api.get("/slots/<slot>")
    def get_slot(path: _Slot) -> Response:
        if not 0 <= path.slot < len(recording.figures):
            raise NotFoundError(f"the trace has the slots 0 to {len(recording.figures) - 1}")
        return answer(recording.frame(path.slot))

    app.register_api(api)
    return app
