"""What becomes of packets: where one would go, which were dropped, and copies of those that pass."""

import socket
from contextlib import suppress
from functools import partial
from typing import Literal, Self

from flask import Response, request
from flask_openapi3 import APIBlueprint
from pydantic import Field, model_validator

from controller.api import models
from controller.api.route_context import RouteContext
from controller.api.web import answer
from controller.live.reports.explanation import Explanation, explain
from controller.live.sensing.captures import CaptureResult
from controller.scenario.fields import Entry

_PCAP = "application/vnd.tcpdump.pcap"
_ESTABLISHED = 1


class Question(Entry):
    source: str = Field(description="The node whose host sends the packet.")
    address: str = Field(description="An IP address, or a node for that of its host.")
    protocol: str = Field("icmp", description="icmp, tcp, udp or a number.")
    port: int | None = Field(None, ge=1, le=65535)
    source_port: int | None = Field(None, ge=1, le=65535, description="Picks the way of a split request.")


class CaptureOrder(Entry):
    request: str
    at: Literal["source", "destination"] | None = Field(None, description="An end of the chain; by default `source`.")
    before: str | None = Field(None, description="An instance or a function: its side that faces the source.")
    after: str | None = Field(None, description="Its side that faces the destination.")
    count: int = Field(1_000_000, ge=1, le=10**9, description="End after so many packets.")
    seconds: float = Field(3600, gt=0, le=86400, description="End after so long.")
    snap_length: int = Field(65535, ge=34, le=65535, description="The most bytes of each frame.")

    @model_validator(mode="after")
    def _check_point(self) -> Self:
        if sum(point is not None for point in (self.at, self.before, self.after)) > 1:
            raise ValueError("a capture has one point; give only one of at, before and after")
        return self


class Freshness(Entry):
    switches: bool = Field(True, description="If false, the switches' own counts may be seconds old, which is quicker.")


class Numbered(Entry):
    number: int = Field(description="The `Capture-Number` header of the stream.")


def add_routes(api: APIBlueprint, context: RouteContext) -> None:
    controller = context.controller

    @api.get("/explain", responses={200: Explanation})
    def explain_packet(query: Question) -> Response:
        """Which request and instances would carry a packet, or why none would and what to add."""
        controller.wait_until_ready()
        return answer(explain(controller, **query.model_dump()).model_dump())

    @api.get("/drops", responses={200: models.Drops})
    def get_drops(query: Freshness) -> Response:
        """The dropped packets by place and reason, fresh from the switches and agents."""
        if controller.is_ready:
            controller.drops.refresh(switches=query.switches)
        return answer({"drops": controller.drops.rows()})

    @api.post("/captures", responses={200: {"content": {_PCAP: {"schema": {"type": "string", "format": "binary"}}}}})
    def capture_packets(body: CaptureOrder) -> Response:
        """A request's packets and replies at one point, as a pcap stream."""
        controller.wait_until_ready()
        point = body.after if body.before is None else body.before
        is_after = body.after is not None or body.at == "destination"
        spec = controller.captures.spec(body.request, point, is_after, body.snap_length)
        request.environ["eventlet.minimum_write_chunk_size"] = 0
        is_read = partial(_is_open, request.environ["eventlet.input"].get_socket())
        stream = controller.captures.stream(spec, body.count, body.seconds, is_read)
        return Response(stream, mimetype=_PCAP, headers={"Capture-Number": str(spec.number)})

    @api.delete("/captures/<number>", responses={200: CaptureResult})
    def end_capture(path: Numbered) -> Response:
        """End a capture, or read the counts of one that has ended."""
        return answer(controller.captures.end(path.number).model_dump())


def _is_open(connection: socket.socket) -> bool:
    """Without this, a caller that has left would show only when a packet is written to it."""
    with suppress(OSError):
        return connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 1)[0] == _ESTABLISHED
    return False
