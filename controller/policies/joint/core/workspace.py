"""A draft in which the routes decide everything else, so that any edit can be undone."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from controller.model.deployment import Instance, Route
from controller.model.handovers import is_handover
from controller.model.request import Request
from controller.model.state import State
from controller.policies.joint.core.paths import Floats, Paths
from controller.policies.joint.core.racks import Pool, Racks
from controller.routing.draft import Draft


@dataclass(frozen=True)
class Guidance:
    """What guides the search besides true costs. Tables are by function and rack, in money for a unit of a pool.

    `prices` stand for the other requests of this slot. `rent` stands for later ones, and is due for each slot of a
    stay after the first. Shared pools keep to `quota`, and the instances within it count as paid for. `closed`
    instances take no more traffic, and `migrants` may be moved in place of a start. At equal cost, `thrift` puts
    starting nothing before a low delay. `setup` replaces the prices of starts.
    """

    paths: Paths
    prices: Floats | None = None
    rent: Floats | None = None
    quota: Mapping[Pool, int] | None = None
    closed: Collection[str] = ()
    migrants: tuple[str, ...] = ()
    thrift: bool = True
    setup: Floats | None = None


class Workspace(Draft):
    """An instance takes room only while a route enters it, or while it may not be stopped.

    Other instances of the running deployment are dormant: they wake for free, and give way to whatever needs their
    room. New instances are drafted under provisional ids and vanish when their last route goes. One that has an entry
    in `origins` is a dormant instance that has moved. Settlement turns all this into starts, stops and migrations.

    `former` has the route of each running request that could keep it, and `handed_over` those that have not.
    `money` is the worth of a typical request. `is_late` tells that the time limit has passed.
    """

    def __init__(self, state: State, racks: Racks, max_handovers: int | None = None) -> None:
        super().__init__(state)
        self.racks, self.parameters = racks, racks.parameters
        self.paid = state.infrastructure.objective == "profit"
        self.money = 1.0
        self.existing = state.deployment.instances
        self.known = dict(self.existing)
        self.busy: defaultdict[Pool, dict[str, None]] = defaultdict(dict)
        self.idle: defaultdict[Pool, dict[str, None]] = defaultdict(dict)
        self.dormant_cpu: defaultdict[str, float] = defaultdict(float)
        self.dormant_memory: defaultdict[str, float] = defaultdict(float)
        self.origins: dict[str, str] = {}
        self.guidance = Guidance(racks.paths)
        self.work = self.searches_given_up = 0
        self.is_late: Callable[[], bool] = lambda: False
        self.reach: dict[str, list[int]] = {}
        self.max_handovers = math.inf if max_handovers is None else max_handovers
        self.handed_over: set[str] = set()
        self._journal: list[tuple[Request, Route | None]] = []
        self._forget_missing_servers()
        self.former = {name: route for name, route in self.routes.items() if route}
        for name, (_, function, server) in list(self.instances.items()):
            if self.usage.users[name]:
                self.busy[function, racks.rack_of[server]][name] = None
            else:
                self._shelve(name)
        self.idle_migrants: defaultdict[str, list[str]] = defaultdict(list)
        for name, function, _ in self.existing.values():
            if self.is_dormant(name) and self._is_worth_moving(name):
                self.idle_migrants[function].append(name)

    def stay(self, request: Request) -> float:
        """The slots for which the request's costs count."""
        return self.parameters.horizon if request.duration is None else max(1, request.slots_left(self.state.slot))

    def worth(self, request: Request) -> float:
        """Of two admissions that cost the same, the one that gives its room back sooner is worth a trifle more."""
        return request.payment if self.paid else self.money + 1e-3 / self.stay(request)

    @property
    def handover_price(self) -> float:
        """Never nothing, so that a handover always has to gain something."""
        reluctance = 0.0 if self.guidance.rent is None else self.parameters.reluctance * self.money
        return self.infrastructure.handover_cost + reluctance + 1e-3

    def gives_up(self) -> bool:
        """Asked by a long search for a route."""
        is_late = self.is_late()
        self.searches_given_up += is_late
        return is_late

    def may_reroute(self, name: str) -> bool:
        return name in self.routes and name not in self.degraded and (self.max_handovers > 0 or name not in self.former)

    def has_room_to_hand_over(self, names: Iterable[str]) -> bool:
        return len(self.handed_over.union(name for name in names if name in self.former)) <= self.max_handovers

    @contextmanager
    def steered(self, **changes: Any) -> Iterator[None]:
        before, self.guidance = self.guidance, replace(self.guidance, **changes)
        try:
            yield
        finally:
            self.guidance = before

    def pool_of(self, instance: str) -> Pool:
        _, function, server = self.known[instance]
        return function, self.racks.rack_of[server]

    def is_dormant(self, name: str) -> bool:
        known = name not in self.instances and self.known[name].server in self.racks.rack_of
        return known and name in self.idle[self.pool_of(name)]

    def start_price(self, function: str, server: str, origin: str | None = None) -> float:
        """Of a start, or of moving `origin` there instead."""
        if origin is None:
            setup = self.racks.setup if self.guidance.setup is None else self.guidance.setup
            return setup.item(self.racks.row[function], self.racks.rack_of[server])
        load = self.state.previous_loads.get(origin, 0.0)
        price = self.infrastructure.migration_price(function, self.known[origin].server, server, load)
        return self.parameters.migration_margin * price

    def cheapest_origin(self, function: str, server: str) -> str | None:
        """A dormant instance that may be moved to the server for less than a start."""
        for name in (*self.guidance.migrants, *self.idle_migrants.get(function, ())):
            if (
                self.known[name].function == function
                and self.known[name].server != server
                and self.is_dormant(name)
                and self.start_price(function, server, name) < self.start_price(function, server)
            ):
                return name
        return None

    def draft_instance(self, function: str, server: str, origin: str | None = None) -> str:
        name = f"\0{len(self.known)}"
        self.known[name] = Instance(name, function, server)
        if origin is not None:
            self.origins[name] = origin
        return name

    def mark(self) -> int:
        return len(self._journal)

    def changed_since(self, mark: int) -> dict[str, tuple[Request, Route | None]]:
        """The requests that were touched, each with the route that it had at `mark`, if it had one."""
        return {request.id: (request, route) for request, route in reversed(self._journal[mark:])}

    def undo(self, mark: int) -> None:
        self.put_back(self.changed_since(mark).values())
        del self._journal[mark:]

    def put_back(self, routes: Collection[tuple[Request, Route | None]]) -> None:
        for request, _ in routes:
            self.take_route(request.id)
        for request, route in routes:
            if route is not None:
                self.extend_route(request, route)

    def set_route(self, request: Request, route: Route) -> None:
        self.take_route(request.id)
        self.extend_route(request, route)

    def extend_route(self, request: Request, segments: Route) -> None:
        """Adds segments without checking any limit."""
        before = self.routes.get(request.id)
        self._journal.append((self.requests.get(request.id, request), before))
        self.requests[request.id] = request
        self.routes[request.id] = segments if before is None else before + segments
        for segment in segments:
            if segment.head is not None and not self.usage.users.get(segment.head):
                self._wake(segment.head)
        self.usage.add_route(request, segments)
        if request.id in self.former and is_handover(self.former[request.id], self.routes[request.id]):
            self.handed_over.add(request.id)
        else:
            self.handed_over.discard(request.id)

    def take_route(self, request: str) -> Route:
        if request not in self.routes:
            return ()
        self._journal.append((self.requests[request], self.routes[request]))
        self.handed_over.discard(request)
        route = super().take_route(request)
        # In reverse, so that the same instances wake in the same order if the request is routed again.
        for head in reversed(dict.fromkeys(segment.head for segment in route)):
            if head is not None and not self.usage.users[head]:
                del self.busy[self.pool_of(head)][head]
                self._shelve(head)
        return route

    def _is_worth_moving(self, idle: str) -> bool:
        """One that has just lost its users is still cheap to move, but is wanted where it is if its pool has others."""
        if self.state.previous_loads.get(idle):
            return not self.busy.get(self.pool_of(idle))
        return self.infrastructure.idle_migration == "free"

    def _wake(self, name: str) -> None:
        pool = self.pool_of(name)
        if name in self.busy[pool]:
            return
        self.busy[pool][name] = None
        if name in self.instances:
            del self.idle[pool][name]
            return
        if name in self.origins and not self.is_dormant(self.origins[name]):
            del self.origins[name]
        if (dormant := self.origins.get(name, name)) in self.existing:
            self._set_dormant(dormant, False)
        self.usage.add_instance(self.known[name])

    def _shelve(self, name: str) -> None:
        if name in self.existing and not self.can_change(name):
            self.idle[self.pool_of(name)][name] = None
            return
        if (dormant := self.origins.get(name, name)) in self.existing:
            self._set_dormant(dormant, True)
        self.usage.remove_instance(name)

    def _set_dormant(self, name: str, dormant: bool) -> None:
        _, function, server = self.known[name]
        cpu, memory = self.racks.idle_demand[function]
        self.dormant_cpu[server] += cpu if dormant else -cpu
        self.dormant_memory[server] += memory if dormant else -memory
        if dormant:
            self.idle[self.pool_of(name)][name] = None
        else:
            del self.idle[self.pool_of(name)][name]

    def _forget_missing_servers(self) -> None:
        lost = {name for name, instance in self.instances.items() if instance.server not in self.racks.rack_of}
        for name in sorted({request for instance in lost for request in self.usage.users[instance]}):
            self.usage.remove_route(self.requests[name], self.routes[name])
            self.routes[name] = ()
        for name in sorted(lost):
            self.usage.remove_instance(name)
