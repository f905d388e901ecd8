"""Takes the network from what it runs to a deployment, make before break."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

from msgspec import structs

from controller.errors import ChainshiftError
from controller.live.devices.data_plane import DataPlane
from controller.live.devices.program_watch import has_process
from controller.live.events import EventLog
from controller.live.tasks import NetworkError
from controller.live.updates.handover_protocol import HandoverProtocol
from controller.live.updates.move_report import Move, MovedInstance
from controller.model.deployment import Deployment, Instance, Route
from controller.model.infrastructure import Infrastructure
from controller.model.request import Request
from controller.model.usage import Usage
from controller.steering.crowding import catch_up_rates, has_room_for_copies
from controller.steering.lanes import Lane, lanes_of
from controller.steering.meters import FreeMeters
from controller.steering.steered_request import Mode, Phase, SteeredRequest, metered_rate
from controller.steering.traffic_shares import share_out
from controller.steering.update_order import Demands, Step, ordered_steps
from vnf_agents.wire.labels import MOST_LANES

_FALLBACKS = {Mode.ORDERLY: Mode.SALVAGE, Mode.SALVAGE: Mode.RESTORE}


class NetworkUpdater:
    """`meanwhile` is called during and after each handover, and may `rescue` the requests that have no part in it.

    That, or a change of the deployment, sets `is_overtaken`: `apply` then returns early, and must be called again.
    """

    def __init__(
        self, data_plane: DataPlane, events: EventLog, rate_scale: float, meanwhile: Callable[[], None]
    ) -> None:
        self.is_overtaken = False
        self._meanwhile = meanwhile
        self._data_plane, self._events, self._rate_scale = data_plane, events, rate_scale
        self._desired_tables = data_plane.desired_tables
        self._demands: dict[Instance, tuple[float, float]] = {}
        self._lanes: dict[str, tuple[Route, list[Instance], list[Lane]]] = {}
        self._lane_numbers = self._free_lanes = _round_robin(MOST_LANES, 0)
        self._request_numbers = _round_robin(self._desired_tables.addressing.most_requests + 1, 0)

    def adopt(self, steered_requests: Sequence[SteeredRequest], deployment: Deployment) -> None:
        """Takes what was stored as what runs. It must come before any switch or agent connects."""
        self._data_plane.compile(steered_requests)
        used = {copy for steered in steered_requests for copy in steered.instances(steered.all_lanes)}
        busy = {copy.id for copy in used}
        self._desired_tables.change_instances(used.union(i for i in deployment.instances.values() if i.id not in busy))
        last = max((lane.number for steered in steered_requests for lane in steered.all_lanes), default=0)
        self._lane_numbers = _round_robin(MOST_LANES, last)

    def resume(self) -> None:
        """Finishes or undoes the handovers that a restart interrupted."""
        interrupted = defaultdict(list)
        for steered in self._desired_tables.steered_requests.values():
            if steered.phase is not Phase.STEADY:
                interrupted[steered.phase, steered.mode, steered.copies].append(steered)
        for (phase, *_), steered_requests in interrupted.items():
            self._events.add(
                "move_resumed", f"taking up a move of {len(steered_requests)} requests, left {phase}", phase=phase
            )
            with suppress(NetworkError):
                HandoverProtocol(self._data_plane, steered_requests, self._meanwhile).resume()

    def apply(
        self,
        deployment: Deployment,
        requests: Mapping[str, Request],
        working: Infrastructure,
        naive: bool = False,
        insist: bool = False,
    ) -> list[Move]:
        """`requests` come oldest first. After a failure every request is on its old route or its new one.

        With `insist`, a handover that fails while nothing else does is tried again in a mode that needs less.
        """
        steered_requests, self.is_overtaken = self._desired_tables.steered_requests, False
        before, after = self._demands_around(deployment, requests)
        self._end([name for name in steered_requests if name not in requests])
        in_use = {lane.number for steered in steered_requests.values() for lane in steered.lanes}
        self._free_lanes = (number for number in self._lane_numbers if number not in in_use)
        lanes = {name: self._lanes_of(request, deployment) for name, request in requests.items()}
        changes = self._changes(lanes, working, naive)
        origins = {copy.id: copy.server for copy in before if copy not in after}
        moves = []
        for step in self._steps(changes, before, after):
            if move := self._take(step, changes, origins, insist):
                moves.append(move)
                self._meanwhile()
            if self.is_overtaken:
                return moves
        self._open(requests, deployment, lanes)
        return moves

    def rescue(self, deployment: Deployment, requests: Mapping[str, Request], working: Infrastructure) -> None:
        """Takes just the requests without a working route to the deployment, and waits for no other to make room."""
        steered_requests = self._desired_tables.steered_requests
        stranded = {
            name: self._lanes_of(requests[name], deployment)
            for name, steered in steered_requests.items()
            if not steered.next_lanes and not (steered.lanes and _is_intact(steered, working))
        }
        if not (changes := self._changes(stranded, working, False)):
            return
        self.is_overtaken = True
        before, after = self._demands_around(deployment, requests)
        origins = {copy.id: copy.server for copy in before if copy not in after}
        try:
            for step in self._steps(changes, before, {**before, **after}):
                if step.requests:
                    self._take(replace(step, stop=frozenset()), changes, origins, True)
        finally:
            self._data_plane.steer(
                structs.replace(steered_requests[name], rate=self._metered(requests[name], deployment))
                for name in changes
            )

    def _demands_around(self, deployment: Deployment, requests: Mapping[str, Request]) -> tuple[Demands, Demands]:
        usage = Usage.of(self._data_plane.infrastructure, deployment, requests)
        after = {instance: usage.demand(name) for name, instance in deployment.instances.items()}
        before = {copy: self._demands.get(copy) or after.get(copy, (0, 0)) for copy in self._desired_tables.instances}
        self._demands = before | after
        return before, after

    def _changes(
        self, lanes: Mapping[str, list[Lane]], working: Infrastructure, naive: bool
    ) -> dict[str, SteeredRequest]:
        return {
            name: self._changed(steered, lanes[name], working, naive)
            for name, steered in self._desired_tables.steered_requests.items()
            if name in lanes and [structs.replace(lane, number=0) for lane in steered.lanes] != lanes[name]
        }

    def _steps(self, changes: Mapping[str, SteeredRequest], before: Demands, after: Demands) -> Iterator[Step]:
        steered_requests = self._desired_tables.steered_requests
        uses = {
            name: (
                steered_requests[name].instances(steered_requests[name].lanes),
                new.instances(new.next_lanes or new.lanes),
            )
            for name, new in changes.items()
        }
        return ordered_steps(self._data_plane.infrastructure.servers, before, after, uses)

    def _metered(self, request: Request, deployment: Deployment) -> float:
        return metered_rate(request, deployment.routes[request.id]) * self._rate_scale

    def _end(self, names: Sequence[str]) -> None:
        self._data_plane.steer((), names)
        for name in names:
            self._lanes.pop(name, None)

    def _lanes_of(self, request: Request, deployment: Deployment) -> list[Lane]:
        route = deployment.routes[request.id]
        places = [deployment.instances[segment.head] for segment in route if segment.head is not None]
        if self._lanes.get(request.id, ())[:2] != (route, places):
            self._lanes[request.id] = (route, places, lanes_of(request, route, deployment.instances))
        return self._lanes[request.id][2]

    def _changed(
        self, steered: SteeredRequest, lanes: Sequence[Lane], working: Infrastructure, naive: bool
    ) -> SteeredRequest:
        """With next lanes to hand over to, or already changed if no packet has to take another way."""
        if not lanes or [lane.shape for lane in steered.lanes] == [lane.shape for lane in lanes]:
            same = zip(lanes, steered.lanes, strict=False)
            return steered.settled_on(tuple(structs.replace(new, number=old.number) for new, old in same))
        moving = structs.replace(steered, next_lanes=self._numbered(lanes))
        return structs.replace(moving, mode=Mode.NAIVE if naive else self._best_mode(moving, working))

    def _best_mode(self, steered: SteeredRequest, working: Infrastructure) -> Mode:
        if not all(origin and self._data_plane.agent_manager.is_up(origin) for _, origin, _ in steered.transfers()):
            return Mode.RESTORE
        # Without a function on it, a route has no state to move and nowhere to hold a packet.
        if not all(lane.stops for lane in steered.all_lanes):
            return Mode.NAIVE
        return Mode.ORDERLY if _is_intact(steered, working) else Mode.SALVAGE

    def _numbered(self, lanes: Sequence[Lane]) -> tuple[Lane, ...]:
        return tuple(structs.replace(lane, number=next(self._free_lanes)) for lane in lanes)

    def _take(
        self, step: Step, changes: Mapping[str, SteeredRequest], origins: Mapping[str, str], insist: bool
    ) -> Move | None:
        steered_requests = [changes[name] for name in step.requests]
        moving = [steered for steered in steered_requests if self._is_awaited(steered)]
        move = Move(
            instances=[
                MovedInstance(instance=copy.id, origin=origins[copy.id], target=copy.server)
                for copy in sorted(step.start)
                if copy.id in origins
            ],
            requests=[steered.request for steered in moving],
            over_capacity=step.overlaps,
        )
        started, is_news = time.monotonic(), bool(move.instances or move.requests)
        if is_news:
            self._events.add("move_started", f"moving {move.subject()}", **move.model_dump())
        try:
            self._desired_tables.change_instances(start=step.start)
            self._data_plane.steer(steered for steered in steered_requests if not steered.next_lanes)
            # Broken routes come first: their traffic is waiting.
            for mode in (Mode.NAIVE, Mode.RESTORE, Mode.SALVAGE, Mode.ORDERLY):
                if batch := [steered for steered in moving if steered.mode is mode and self._is_awaited(steered)]:
                    self._hand_over(batch, move, insist)
        except ChainshiftError as error:
            if is_news:
                self._events.warn("move_failed", f"rolled back {move.subject()}: {error}", **move.model_dump())
            raise
        self._desired_tables.change_instances(stop=() if self.is_overtaken else step.stop)
        with suppress(NetworkError):
            self._data_plane.push()
        if not is_news:
            return None
        move.duration_ms = round((time.monotonic() - started) * 1000, 1)
        self._events.add("move_finished", move.summary(), **move.model_dump())
        return move

    def _is_awaited(self, steered: SteeredRequest) -> bool:
        """False if it needs no handover, or has been rescued while it waited for this one."""
        return (
            bool(steered.next_lanes) and self._desired_tables.steered_requests[steered.request].lanes == steered.lanes
        )

    def _hand_over(self, steered_requests: Sequence[SteeredRequest], move: Move, insist: bool) -> None:
        mode, failures = steered_requests[0].mode, self._data_plane.failures()
        move.mode = mode.value
        if mode is Mode.ORDERLY:
            steered_requests = self._fitted_to_links(steered_requests)
        try:
            move.count(HandoverProtocol(self._data_plane, steered_requests, self._meanwhile).run())
        except NetworkError as error:
            if not insist or mode not in _FALLBACKS or self._data_plane.failures() != failures:
                raise
            self._events.warn("move_retried", f"moving {move.subject()} by {_FALLBACKS[mode]} instead: {error}")
            again = [
                structs.replace(c, mode=_FALLBACKS[mode], next_lanes=self._numbered(c.next_lanes))
                for c in steered_requests
            ]
            self._hand_over(again, move, insist)

    def _fitted_to_links(self, moving: Sequence[SteeredRequest]) -> Sequence[SteeredRequest]:
        infrastructure, names = self._data_plane.infrastructure, {steered.request for steered in moving}
        bandwidths = {way: rate * self._rate_scale for way, rate in infrastructure.network.bandwidths.items()}
        others = [steered for name, steered in self._desired_tables.steered_requests.items() if name not in names]
        if not has_room_for_copies(moving, others, bandwidths):
            moving = [structs.replace(steered, copies=False) for steered in moving]
        # Only a process makes a pause that outlasts a link's queue, and only its cut is given the time to catch up.
        slow = [one for one in moving if has_process(one.chain, infrastructure.functions)]
        rates = catch_up_rates(moving, others, bandwidths) if slow else {}
        return [structs.replace(one, catch_up_rate=rates.get(one.request)) if one in slow else one for one in moving]

    def _open(self, requests: Mapping[str, Request], deployment: Deployment, lanes: Mapping[str, list[Lane]]) -> None:
        """Lays the lanes of new requests, and only then lets traffic in. Meters and ports follow for all."""
        steered_requests = self._desired_tables.steered_requests
        taken = {steered.number for steered in steered_requests.values()}
        numbers = (number for number in self._request_numbers if number not in taken)
        meters = FreeMeters(steered_requests.values())
        self._data_plane.steer(
            [
                structs.replace(
                    SteeredRequest(name, next(numbers), request.source, request.destination, request.chain, 0.0),
                    lanes=self._numbered(lanes[name]),
                    meters=meters.take(request.source, request.destination),
                )
                for name, request in requests.items()
                if name not in steered_requests
            ]
        )
        shares = share_out(requests.values(), {name: steered.port for name, steered in steered_requests.items()})
        self._data_plane.steer(
            structs.replace(
                steered_requests[name],
                rate=self._metered(request, deployment),
                idle_timeout=request.idle_timeout,
                may_split=request.splittable or bool(request.elastic),
                match=str(request.match) if request.match else None,
                **shares[name]._asdict(),
            )
            for name, request in requests.items()
        )


def _is_intact(steered: SteeredRequest, working: Infrastructure) -> bool:
    return all(
        all(map(working.network.has_path, lane.paths)) and all(stop.server in working.servers for stop in lane.stops)
        for lane in steered.lanes
    )


def _round_robin(limit: int, last: int) -> Iterator[int]:
    """Numbers go round, so that one is not used again while its last packets may still be under way."""
    return (1 + number % (limit - 1) for number in count(last))
