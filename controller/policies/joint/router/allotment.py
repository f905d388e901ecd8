"""Which instances of one pool take one stage's traffic."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.model.function import Function
from controller.model.request import Request
from controller.policies.joint.core.load_profile import is_additive, is_linear
from controller.policies.joint.core.workspace import Workspace

# Well inside the validator's tolerance.
SLACK = 1e-8
# Bounds the work that an absurd rate can cause.
_MOST_INSTANCES = 20_000


class Share(NamedTuple):
    """`instance` is None if it has yet to start. `cpu` and `memory` are what the share adds to its server."""

    instance: str | None
    server: str
    load: float
    cpu: float
    memory: float


def allot(space: Workspace, request: Request, function: Function, rack: int, rates: list[float]) -> list[Share] | None:
    """Busy instances first, then idle ones, then new ones. Changes nothing; None if the traffic does not fit."""
    load, servers = sum(rates), space.racks.servers[rack]
    pool = _Pool(space, request, function, rack, rates)
    if load <= function.capacity + SLACK:
        share = pool.busy_that_fits()
        if share is None and not (request.splittable and load and pool.busy):
            share = pool.fresh_that_fits(servers)
        if share is not None:
            return [share]
        if not request.splittable or not load:
            return None
    if load > function.capacity * _MOST_INSTANCES:
        return None
    if request.splittable:
        return pool.spread(servers)
    occupancy = dict.fromkeys(
        space.known[name].server for name in (*pool.busy, *reversed(space.idle[function.name, rack]))
    )
    return next(filter(None, (pool.spread([server]) for server in occupancy | dict.fromkeys(servers))), None)


class _Pool:
    def __init__(self, space: Workspace, request: Request, function: Function, rack: int, rates: list[float]) -> None:
        self.space, self.request, self.function, self.rack, self.rates = space, request, function, rack, rates
        self.load = sum(rates)
        self.limits = space.racks.models[rack]
        self.taken: dict[str, tuple[float, float]] = {}
        busy = space.busy[function.name, rack]
        own = [segment.head for segment in space.routes.get(request.id, ()) if segment.head in busy]
        self.busy: list[str] = [name for name in (busy if function.shared else dict.fromkeys(own)) if name is not None]
        if own and not is_additive(function, rates):
            self.busy = [name for name in self.busy if name not in own]
        if closed := space.guidance.closed:
            self.busy = [name for name in self.busy if name not in closed]

    def busy_that_fits(self) -> Share | None:
        """The one that served the request before, or else the fullest, which leaves large gaps for large requests."""
        rates, most = self.space.usage.input_rates, self.function.capacity + SLACK - self.load
        fitting = [name for name in self.busy if sum(rates[name]) <= most]
        if len(fitting) > 1:
            former = {segment.head for segment in self.space.state.deployment.routes.get(self.request.id, ())}
            fitting.sort(key=lambda name: (name not in former, -sum(rates[name])))
        for name in fitting:
            if share := self._share(name, self.space.known[name].server, self.load):
                return share
        return None

    def fresh_that_fits(self, servers: Sequence[str]) -> Share | None:
        for name, server in self._idle():
            if share := self._share(name, server, self.load):
                return share if self._allowance() else None
        for server, polite in self._starts(servers):
            if share := self._share(None, server, self.load, polite):
                return share if self._allowance() else None
        return None

    def spread(self, servers: Sequence[str]) -> list[Share] | None:
        space, shares, left = self.space, [], self.load
        only = servers[0] if len(servers) == 1 else None

        def take(name: str | None, server: str, polite: bool = False) -> bool:
            nonlocal left
            share = self._largest_share(name, server, left, polite) if only in (None, server) else None
            if share is not None:
                cpu, memory = self.taken.get(server, (0.0, 0.0))
                self.taken[server] = (cpu + share.cpu, memory + share.memory)
                shares.append(share)
                left -= share.load
            return share is not None

        self.taken = {}
        for name in self.busy:
            if take(name, space.known[name].server) and left <= SLACK:
                return shares
        most = len(shares) + self._allowance()
        for name, server in self._idle():
            if len(shares) < most and take(name, server) and left <= SLACK:
                return shares
        for server, polite in self._starts(servers):
            while len(shares) < most and take(None, server, polite):
                if left <= SLACK:
                    return shares
        return None

    def _idle(self) -> Iterator[tuple[str, str]]:
        for name in reversed(self.space.idle[self.function.name, self.rack]):
            if name not in self.space.guidance.closed:
                yield name, self.space.known[name].server

    def _starts(self, servers: Sequence[str]) -> Iterator[tuple[str, bool]]:
        """Servers for a new instance: first politely, beside their dormant instances, and then in their place."""
        space = self.space
        if space.infrastructure.fixed_instances:
            return
        # Only spares a closer look at servers that are plainly full.
        cpu, memory = self.limits.cpu + SLACK, self.limits.memory + SLACK
        if is_linear(self.function):
            cpu, memory = cpu - self.function.cpu, memory - self.function.memory
        usage = space.usage
        for polite in (True, False) if len(space.racks.servers[self.rack]) > 1 else (False,):
            for server in servers:
                if (
                    usage.cpu[server] + polite * space.dormant_cpu[server] <= cpu
                    and usage.memory[server] + polite * space.dormant_memory[server] <= memory
                ):
                    yield server, polite

    def _allowance(self) -> float:
        """How many more instances may be busy: what the quota leaves, and what fits in room that no quota claims."""
        space, function, rack, quota = self.space, self.function, self.rack, self.space.guidance.quota
        if quota is None or not function.shared:
            return _MOST_INSTANCES
        busy = sum(name not in space.guidance.closed for name in space.busy[function.name, rack])
        size, demand = len(space.racks.servers[rack]), space.racks.idle_demand
        cpu, memory = self.limits.cpu * size, self.limits.memory * size
        for other, (other_cpu, other_memory) in demand.items():
            claims = max(quota.get((other, rack), 0), len(space.busy[other, rack]))
            cpu, memory = cpu - claims * other_cpu, memory - claims * other_memory
        fitting = (
            max(0.0, left) / need for left, need in zip((cpu, memory), demand[function.name], strict=True) if need
        )
        extra = min(fitting, default=math.inf)
        return math.floor(min(_MOST_INSTANCES, max(0, quota.get((function.name, rack), 0) - busy) + extra))

    def _share(self, name: str | None, server: str, load: float, polite: bool = False) -> Share | None:
        space, function = self.space, self.function
        present = None if name is None else space.usage.input_rates.get(name)
        if function.cpu_curve or function.memory_curve:
            added = [rate * load / self.load for rate in self.rates] if self.load else self.rates
            cpu, memory = function.demand([a + b for a, b in zip(present, added, strict=True)] if present else added)
            if present:
                cpu_before, memory_before = function.demand(present)
                cpu, memory = cpu - cpu_before, memory - memory_before
        else:
            cpu = function.cpu_per_mbps * load + (0.0 if present else function.cpu)
            memory = function.memory_per_mbps * load + (0.0 if present else function.memory)
        more_cpu, more_memory = self.taken.get(server, (0.0, 0.0))
        if polite:
            more_cpu, more_memory = more_cpu + space.dormant_cpu[server], more_memory + space.dormant_memory[server]
        if (
            space.usage.cpu[server] + more_cpu + cpu > self.limits.cpu + SLACK
            or space.usage.memory[server] + more_memory + memory > self.limits.memory + SLACK
        ):
            return None
        return Share(name, server, load, cpu, memory)

    def _largest_share(self, name: str | None, server: str, wanted: float, polite: bool) -> Share | None:
        room = self.function.capacity - sum(self.space.usage.input_rates.get(name or "", ()))
        high = wanted if wanted <= room + SLACK else room
        if high <= SLACK:
            return None
        if share := self._share(name, server, high, polite):
            return share
        # The server is the limit. A sliver is not worth an instance, and a lone server cannot make up the rest.
        low = high / 64
        if len(self.space.racks.servers[self.rack]) == 1 or not (share := self._share(name, server, low, polite)):
            return None
        for _ in range(16):
            if larger := self._share(name, server, (low + high) / 2, polite):
                share, low = larger, larger.load
            else:
                high = (low + high) / 2
        return share
