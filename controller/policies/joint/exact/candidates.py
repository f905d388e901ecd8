"""The instances' side of the exact program: which ones run, what they carry, and what they take from servers."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from controller.model.curves import Linear, PiecewiseLinear
from controller.model.function import Function
from controller.model.request import Request
from controller.policies.joint.core.gain import upkeep_of
from controller.policies.joint.core.workspace import Workspace
from controller.solvers.milp import MixedIntegerProgram

Terms = list[tuple[int, float]]

# A curve is exact at every load that whole requests can add up to, if these are so few, and else at even steps.
_MOST_LEVELS, _STEPS = 32, 8


class TooLargeError(Exception):
    """The program would be larger than it may."""


class BoundedProgram(MixedIntegerProgram):
    def __init__(self, most_variables: int) -> None:
        super().__init__()
        self.most_variables = most_variables

    def share(self, cost: float = 0.0, whole: bool = False, least: float = 0.0) -> int:
        """A variable of at most 1."""
        if len(self.costs) >= self.most_variables:
            raise TooLargeError
        return self.add_variable(cost, least, 1, whole)

    def count_coefficients(self) -> int:
        return len(self._weights)


@dataclass(eq=False)
class Candidate:
    """An instance that runs or could. `items` are shares of traffic, each with its rates on the inputs."""

    name: str
    function: Function
    server: str
    runs: int
    items: list[tuple[int, Sequence[float]]] = field(default_factory=list)
    users: dict[str, int] = field(default_factory=dict)
    origins: dict[str, int] = field(default_factory=dict)


def is_curved(function: Function) -> bool:
    return any(curve and not isinstance(curve, Linear) for curve in (function.cpu_curve, function.memory_curve))


class Candidates:
    """`wanted` lists the loads that may come to each function on each server."""

    def __init__(
        self, space: Workspace, program: BoundedProgram, wanted: Mapping[tuple[str, str], list[float]]
    ) -> None:
        self.space, self.program = space, program
        self.named: dict[str, Candidate] = {}
        self.at = {place: self._create(*place, loads) for place, loads in wanted.items()}
        self._stays: dict[str, float] = {}

    def use(self, candidate: Candidate, request: Request) -> int:
        """The variable that tells whether the request enters it."""
        if request.id not in candidate.users:
            candidate.users[request.id] = self.program.share(whole=True)
            self._stays[request.id] = self.space.stay(request)
        return candidate.users[request.id]

    def add_limits(self) -> None:
        """Called once all traffic is known."""
        space, taken = self.space, defaultdict[tuple[str, str], Terms](list)
        for candidate in self.named.values():
            self._limit_use(candidate)
            for resource, terms in zip(("cpu", "memory"), self._demands(candidate), strict=True):
                taken[candidate.server, resource] += terms
        for (server, resource), terms in taken.items():
            limit, used = getattr(space.infrastructure.servers[server], resource), getattr(space.usage, resource)
            if limit < math.inf:
                self.program.add_row(terms, upper=max(0.0, limit - used[server]))
        self._offer_migrations()

    def _create(self, name: str, server: str, loads: list[float]) -> list[Candidate]:
        space, function = self.space, self.space.infrastructure.functions[name]
        pool = (name, space.racks.rack_of[server])
        known = [*(space.busy[pool] if function.shared else ()), *space.idle[pool]]
        known = [one for one in known if space.known[one].server == server]
        capacity = max(function.capacity, 1e-9)
        needed = sum(max(1, math.ceil(load / capacity)) for load in loads)
        if function.shared and not is_curved(function):
            needed = min(needed, 1 if sum(loads) <= capacity else math.ceil(sum(loads) / capacity) + 1)
        fitting = space.racks.most_instances[space.racks.row[name], pool[1]] / space.racks.size[pool[1]]
        new = 0 if space.infrastructure.fixed_instances else min(needed, fitting) - sum(map(space.is_dormant, known))
        found = [Candidate(one, function, server, self.program.share(0, True, one in space.instances)) for one in known]
        for copy in range(int(new)):
            runs = self.program.share(space.start_price(name, server), whole=True)
            if copy:
                self.program.add_row({runs: 1, found[-1].runs: -1}, upper=0)
            found.append(Candidate(space.draft_instance(name, server), function, server, runs))
        self.named.update((candidate.name, candidate) for candidate in found)
        return found

    def _limit_use(self, candidate: Candidate) -> None:
        """Its users keep it running, pay its upkeep for the longest of their stays, and keep its capacity."""
        space, program, name, users = self.space, self.program, candidate.name, candidate.users
        for together in [[use] for use in users.values()] if candidate.function.shared else [list(users.values())]:
            program.add_row([*((use, 1.0) for use in together), (candidate.runs, -1.0)], upper=0)
        if upkeep := upkeep_of(space, name):
            others = max((space.stay(space.requests[user]) for user in space.usage.users.get(name, ())), default=0.0)
            slots = program.add_variable(upkeep, lower=others)
            for user, use in users.items():
                program.add_row({use: self._stays[user], slots: -1}, upper=0)
        room = candidate.function.capacity - sum(space.usage.input_rates.get(name, ()))
        loads = [(share, sum(rates)) for share, rates in candidate.items]
        if sum(load for _, load in loads) > room:
            program.add_row([*loads, (candidate.runs, -max(0.0, room))], upper=0)

    def _demands(self, candidate: Candidate) -> list[Terms]:
        """The CPU and the memory that it adds to its server."""
        function, present = candidate.function, self.space.usage.input_rates.get(candidate.name)
        idle, now = function.demand(function.rates_on(0.0)), function.demand(present) if present else (0.0, 0.0)
        if not is_curved(function):
            return [
                [(candidate.runs, 0.0 if present else idle[resource])]
                + [(share, function.demand(rates)[resource] - idle[resource]) for share, rates in candidate.items]
                for resource in (0, 1)
            ]
        base, program = sum(present or ()), self.program
        pieces: Terms = [(candidate.runs, -1.0)]
        load: Terms = [(share, -sum(rates)) for share, rates in candidate.items]
        demands: list[Terms] = [[], []]
        for low, high in pairwise(_levels(candidate, base)):
            chosen, along = program.share(whole=True), program.share()
            program.add_row({along: 1, chosen: -1}, upper=0)
            pieces.append((chosen, 1.0))
            load += [(chosen, low), (along, high - low)]
            start, end = function.demand([base + low]), function.demand([base + high])
            for resource in (0, 1):
                demands[resource] += [
                    (chosen, start[resource] - now[resource]),
                    (along, end[resource] - start[resource]),
                ]
        program.add_row(pieces, 0, 0)
        program.add_row(load, 0, 0)
        return demands

    def _offer_migrations(self) -> None:
        """An instance that running requests use, or an idle one that is worth moving, may replace one start."""
        space, program = self.space, self.program
        used = {segment.head for route in space.former.values() for segment in route}
        new = [one for name, one in self.named.items() if name not in space.existing and name not in space.instances]
        for origin, function, home in space.existing.values():
            if not space.is_dormant(origin) or not (origin in used or origin in space.idle_migrants.get(function, ())):
                continue
            places = [(self.named[origin].runs, 1.0)] if origin in self.named else []
            for target in (one for one in new if one.function.name == function and one.server != home):
                saving = space.start_price(function, target.server) - space.start_price(function, target.server, origin)
                if saving > 0:
                    target.origins[origin] = program.share(-saving, whole=True)
                    places.append((target.origins[origin], 1.0))
            program.add_row(places, upper=1)
        for target in new:
            program.add_row([*((moves, 1.0) for moves in target.origins.values()), (target.runs, -1.0)], upper=0)


def _levels(candidate: Candidate, base: float) -> list[float]:
    """The added loads between which its curves are taken as straight."""
    function, loads = candidate.function, [sum(rates) for _, rates in candidate.items]
    most = max(1e-9, min(sum(loads), function.capacity - base))
    levels = {0.0}
    for load in loads:
        levels |= {level + load for level in levels if level + load < most}
        if len(levels) > _MOST_LEVELS:
            levels = {most * step / _STEPS for step in range(_STEPS)}
            break
    curves = [curve for curve in (function.cpu_curve, function.memory_curve) if curve]
    if all(isinstance(curve, PiecewiseLinear | Linear) for curve in curves):
        levels = {
            0.0,
            *(load - base for curve in curves if isinstance(curve, PiecewiseLinear) for load, _ in curve.points),
        }
    return sorted({most, *(level for level in levels if 0 <= level < most)})
