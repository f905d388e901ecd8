"""Running totals of what instances and routes take from servers and links."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from itertools import pairwise

from controller.model.deployment import Deployment, Instance, Route
from controller.model.infrastructure import Infrastructure
from controller.model.request import Request
from controller.model.tolerance import exceeds


class Usage:
    """Kept current as instances and routes come and go. Read its fields; change them only through its methods."""

    def __init__(self, infrastructure: Infrastructure) -> None:
        self.infrastructure = infrastructure
        self.instances: dict[str, Instance] = {}
        # The ids on each server by function, as the keys of a dict, which keeps their order.
        self.hosted: defaultdict[str, defaultdict[str, dict[str, None]]] = defaultdict(partial(defaultdict, dict))
        self.input_rates: dict[str, list[float]] = {}
        # For each instance, how many segments of each request enter it.
        self.users: dict[str, dict[str, int]] = {}
        self.cpu: defaultdict[str, float] = defaultdict(float)
        self.memory: defaultdict[str, float] = defaultdict(float)
        self.carried: defaultdict[tuple[str, str], float] = defaultdict(float)
        # Of the functions whose demand does not depend on load, so that a route changes nothing on the server.
        self._fixed_demands = {
            name: (function.cpu, function.memory)
            for name, function in infrastructure.functions.items()
            if not (function.cpu_per_mbps or function.memory_per_mbps or function.cpu_curve or function.memory_curve)
        }

    @classmethod
    def of(cls, infrastructure: Infrastructure, deployment: Deployment, requests: Mapping[str, Request]) -> "Usage":
        usage = cls(infrastructure)
        for instance in deployment.instances.values():
            usage.add_instance(instance)
        for name, route in deployment.routes.items():
            usage.add_route(requests[name], route)
        return usage

    def load(self, instance: str) -> float:
        return sum(self.input_rates[instance])

    def demand(self, instance: str) -> tuple[float, float]:
        return self.infrastructure.functions[self.instances[instance].function].demand(self.input_rates[instance])

    def add_instance(self, instance: Instance) -> None:
        self.instances[instance.id] = instance
        self.hosted[instance.server][instance.function][instance.id] = None
        self.input_rates[instance.id] = [0.0] * self.infrastructure.functions[instance.function].inputs
        self.users[instance.id] = {}
        self._charge(instance.id, 1)

    def remove_instance(self, instance: str) -> None:
        self._charge(instance, -1)
        _, function, server = self.instances.pop(instance)
        del self.hosted[server][function][instance], self.input_rates[instance], self.users[instance]

    def move_instance(self, instance: str, server: str) -> None:
        self._charge(instance, -1)
        _, function, origin = self.instances[instance]
        self.hosted[server][function][instance] = self.hosted[origin][function].pop(instance)
        self.instances[instance] = Instance(instance, function, server)
        self._charge(instance, 1)

    def add_route(self, request: Request, route: Route) -> None:
        self._count_route(request, route, 1)

    def remove_route(self, request: Request, route: Route) -> None:
        self._count_route(request, route, -1)

    def instance_faults(self, instances: Iterable[str]) -> Iterator[str]:
        for name in instances:
            function = self.infrastructure.functions[self.instances[name].function]
            if exceeds(self.load(name), function.capacity):
                yield f"{name} would carry {self.load(name):g} Mbit/s; its capacity is {function.capacity:g}"
            if not function.shared and len(self.users[name]) > 1:
                yield f"{name} would serve {len(self.users[name])} requests, but {function.name} may not be shared"

    def server_faults(self, servers: Iterable[str]) -> Iterator[str]:
        for name in servers:
            server = self.infrastructure.servers[name]
            if exceeds(self.cpu[name], server.cpu):
                yield f"server {name} would need {self.cpu[name]:g} cpu; it has {server.cpu:g}"
            if exceeds(self.memory[name], server.memory):
                yield f"server {name} would need {self.memory[name]:g} memory; it has {server.memory:g}"

    def link_faults(self, directions: Iterable[tuple[str, str]]) -> Iterator[str]:
        neighbours = self.infrastructure.network.neighbours
        for a, b in directions:
            bandwidth = neighbours[a][b].bandwidth
            if exceeds(self.carried[a, b], bandwidth):
                yield f"the link from {a} to {b} would carry {self.carried[a, b]:g} Mbit/s; it takes {bandwidth:g}"

    def _count_route(self, request: Request, route: Route, sign: int) -> None:
        stages, carried = request.stages, self.carried
        for segment in route:
            change = sign * segment.rate
            for direction in pairwise(segment.path):
                carried[direction] += change
            if segment.head is None:
                continue
            elastic = self.instances[segment.head].function not in self._fixed_demands
            if elastic:
                self._charge(segment.head, -1)
            rates, users = self.input_rates[segment.head], self.users[segment.head]
            port = stages[segment.stage].input
            rates[port] = max(0.0, rates[port] + change)
            users[request.id] = users.get(request.id, 0) + sign
            if not users[request.id]:
                del users[request.id]
            if not users:
                # Rounding must not leave an idle instance looking busy.
                rates[:] = [0.0] * len(rates)
            if elastic:
                self._charge(segment.head, 1)

    def _charge(self, instance: str, sign: int) -> None:
        _, function, server = self.instances[instance]
        cpu, memory = self._fixed_demands.get(function) or self.demand(instance)
        self.cpu[server] += sign * cpu
        self.memory[server] += sign * memory
