"""A deployment being edited."""

from collections.abc import Sequence
from itertools import chain, pairwise

from controller.model.deployment import Degraded, Deployment, Instance, Route, Segment
from controller.model.network import Path
from controller.model.request import Request
from controller.model.route_checks import rate_and_delay_faults, route_delay
from controller.model.state import Plan, State
from controller.model.tolerance import exceeds
from controller.model.usage import Usage


class Draft:
    """Starts as the running deployment. `try_route` and `try_migrate` keep every limit or change nothing."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.infrastructure = state.infrastructure
        self.usage = Usage.of(state.infrastructure, state.deployment, state.running)
        self.instances = self.usage.instances
        self.requests = dict(state.running)
        self.routes = dict(state.deployment.routes)
        self.degraded = dict(state.deployment.degraded)
        self.rejected: dict[str, str] = {}
        self._ids = state.ids.copy()

    def plan(self) -> Plan:
        return Plan(Deployment(dict(self.instances), dict(self.routes), dict(self.degraded)), dict(self.rejected))

    def node_of(self, instance: str) -> str:
        return self.infrastructure.servers[self.instances[instance].server].at

    def has_room(self, server: str, cpu: float, memory: float) -> bool:
        limits = self.infrastructure.servers[server]
        return not (
            exceeds(self.usage.cpu[server] + cpu, limits.cpu)
            or exceeds(self.usage.memory[server] + memory, limits.memory)
        )

    def can_change(self, instance: str) -> bool:
        """Whether it may be moved or stopped."""
        return not self.infrastructure.fixed_instances and instance not in self.state.pinned

    def start(self, function: str, server: str) -> str:
        """Adds an instance without checking for room, and returns its id."""
        instance = Instance(self._ids.take(function), function, server)
        self.usage.add_instance(instance)
        return instance.id

    def stop(self, instance: str) -> None:
        if self.usage.users[instance]:
            raise ValueError(f"{instance} cannot stop while it serves {', '.join(self.usage.users[instance])}")
        self.usage.remove_instance(instance)

    def set_route(self, request: Request, route: Route) -> None:
        """Replaces the request's route without checking any limit."""
        self.take_route(request.id)
        self.requests[request.id] = request
        self.routes[request.id] = route
        self.usage.add_route(request, route)

    def take_route(self, request: str) -> Route:
        """Removes and returns the route, which is empty if there was none."""
        route = self.routes.pop(request, ())
        if route:
            self.usage.remove_route(self.requests[request], route)
        return route

    def degrade(self, request: Request, route: Route, reason: str) -> None:
        """Serves a running request at whatever rate `route` carries."""
        self.set_route(request, route)
        self.degraded[request.id] = Degraded(served_rate(route), reason)

    def route_through(self, request: Request, instances: Sequence[str]) -> Route | None:
        """A chain's whole rate through one instance a stage, on the quickest paths that have the bandwidth."""
        segments: list[Segment] = []
        tail, node, rate = None, request.source, request.rate
        for stage, arc in enumerate(request.stages):
            head = None if arc.head is None else instances[arc.head]
            end = self.node_of(head) if head is not None else request.destination
            path = self.path_with_room(node, end, rate, segments) if end is not None else None
            if path is None:
                return None
            segments.append(Segment(request.id, stage, tail, head, rate, path))
            if arc.head is not None:
                function = self.infrastructure.functions[request.chain[arc.head]]
                tail, node, rate = head, path[-1], function.output_rate(0, function.rates_on(rate))
        return tuple(segments)

    def path_with_room(self, start: str, end: str, rate: float, pending: Sequence[Segment] = ()) -> Path | None:
        """The quickest path with `rate` to spare, after the `pending` segments have taken theirs."""
        network = self.infrastructure.network

        def usable(a: str, b: str) -> bool:
            bandwidth = network.neighbours[a][b].bandwidth
            if bandwidth == float("inf"):
                return True
            promised = sum(segment.rate for segment in pending if (a, b) in pairwise(segment.path))
            return not exceeds(self.usage.carried[a, b] + promised + rate, bandwidth)

        path = network.path(start, end)
        if path is None or all(usable(a, b) for a, b in pairwise(path)):
            return path
        return network.quickest_path_over(start, end, usable)

    def try_route(self, request: Request, route: Route) -> str | None:
        """Sets the route if every limit holds. Otherwise returns the limit that it would break."""
        had_route, old = request.id in self.routes, self.routes.get(request.id, ())
        self.set_route(request, route)
        fault = self.route_fault(request.id)
        if fault is None:
            self.degraded.pop(request.id, None)
        elif had_route:
            self.set_route(request, old)
        else:
            self.take_route(request.id)
        return fault

    def route_fault(self, name: str) -> str | None:
        """The first limit that is broken on the request's present route."""
        request, route = self.requests[name], self.routes[name]
        if request.max_delay < float("inf"):
            delay = route_delay(self.infrastructure, request, route)
            if exceeds(delay, request.max_delay):
                return f"{name} would take {delay:.4g} ms; it allows {request.max_delay:g}"
        heads = [segment.head for segment in route if segment.head is not None]
        faults = chain(
            self.usage.instance_faults(heads),
            self.usage.server_faults(self.instances[head].server for head in heads),
            self.usage.link_faults(direction for segment in route for direction in pairwise(segment.path)),
        )
        return next(faults, None)

    def try_migrate(self, instance: str, server: str) -> str | None:
        """Moves an instance and reroutes its requests if every limit holds. Otherwise returns the limit in the way."""
        origin = self.instances[instance].server
        old_routes = {name: self.routes[name] for name in self.usage.users[instance]}
        self.usage.move_instance(instance, server)
        fault = next(self.usage.server_faults([server]), None)
        for name in old_routes:
            fault = fault or self._follow(name, instance)
        if fault:
            self.usage.move_instance(instance, origin)
            for name, route in old_routes.items():
                self.set_route(self.requests[name], route)
        return fault

    def _follow(self, name: str, moved: str) -> str | None:
        request, route = self.requests[name], self.take_route(name)
        segments = [segment for segment in route if moved not in (segment.tail, segment.head)]
        for segment in route:
            if moved in (segment.tail, segment.head):
                start = self.node_of(moved) if segment.tail == moved else segment.path[0]
                end = self.node_of(moved) if segment.head == moved else segment.path[-1]
                path = self.path_with_room(start, end, segment.rate, segments)
                if path is None:
                    return f"no path from {start} to {end} has {segment.rate:g} Mbit/s to spare for {name}"
                segments.append(segment._replace(path=path))
        followed = tuple(sorted(segments, key=lambda segment: segment.stage))
        self.set_route(request, followed)
        faults = rate_and_delay_faults(self.infrastructure, self.instances, request, followed, served_rate(followed))
        return next(faults, None) or next(
            self.usage.link_faults(direction for segment in followed for direction in pairwise(segment.path)), None
        )


def served_rate(route: Route) -> float:
    return sum(segment.rate for segment in route if segment.stage == 0)
