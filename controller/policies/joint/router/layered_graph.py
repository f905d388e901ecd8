"""The delay-bounded cheapest way through the layered graph, over the room that is left."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from controller.model.function import Function
from controller.model.request import Request
from controller.policies.joint.core.load_profile import LoadProfile, units
from controller.policies.joint.core.paths import Paths
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.router.allotment import SLACK, allot

# Where costs tie, thrift starts nothing, pushes out no idle instance and wakes none. Then the quicker route wins.
_START, _EVICT, _WAKE, _CHANGE, _MILLISECOND = 1e-3, 1e-4, 1e-5, 1e-6, 1e-8
_NO_THRIFT = 1e-8


class Offer(NamedTuple):
    """What one function of the request would cost at a rack, and take from its servers."""

    rack: int
    price: float
    cpu: float
    memory: float


Quote = Callable[[Workspace, LoadProfile, int, int], Offer | None]


def shadow_price(space: Workspace, request: Request, function: Function, rack: int, load: float) -> float:
    guidance, row = space.guidance, space.racks.row[function.name]
    price = 0.0 if guidance.prices is None else guidance.prices.item(row, rack)
    if guidance.rent is not None:
        price += guidance.rent.item(row, rack) * (space.stay(request) - 1)
    return price and price * units(function, load)


def quote(space: Workspace, profile: LoadProfile, position: int, rack: int) -> Offer | None:
    function, rates, request = profile.functions[position], profile.inputs[position], profile.request
    space.work += 1
    shares = allot(space, request, function, rack, rates)
    if shares is None:
        return None
    racks, row = space.racks, space.racks.row[function.name]
    price = shadow_price(space, request, function, rack, sum(rates))
    busy, cpu, memory, tie = space.busy[function.name, rack], 0.0, 0.0, 0.0
    paid_for = space.guidance.quota.get((function.name, rack), 0) - len(busy) if space.guidance.quota else 0
    for name, server, _, more_cpu, more_memory in shares:
        cpu, memory = cpu + more_cpu, memory + more_memory
        if name in busy:
            continue
        paid_for, tie = paid_for - 1, tie + _WAKE
        if paid_for >= 0:
            continue
        price += racks.upkeep.item(row, rack) * space.stay(request)
        if name is None:
            crowded = space.usage.cpu[server] + space.dormant_cpu[server] + cpu > racks.cpu.item(rack)
            crowded |= space.usage.memory[server] + space.dormant_memory[server] + memory > racks.memory.item(rack)
            tie += _START + _EVICT * crowded
            price += space.start_price(function.name, server, space.cheapest_origin(function.name, server))
        elif name in space.instances:
            price -= racks.running.item(row, rack) * space.stay(request)
    former = space.state.deployment.routes.get(request.id)
    if former and all(segment.head != shares[0].instance for segment in former):
        tie += _CHANGE
    return Offer(rack, price + tie * (1.0 if space.guidance.thrift else _NO_THRIFT), cpu, memory)


def racks_in_reach(space: Workspace, request: Request) -> list[int]:
    """All those on some route that keeps the delay bound, the likeliest first."""
    if request.id not in space.reach:
        racks = space.racks
        delay, bound = racks.delay[:, racks.node(request.source)], request.max_delay
        # Not every part of a graph need lead to the destination.
        if not request.arcs:
            delay = delay + racks.delay[:, racks.node(request.destination)]
            bound -= sum(space.infrastructure.functions[name].delay for name in request.chain)
        near = np.flatnonzero(delay <= min(bound + 1e-7, 1e300))
        outlay = racks.outlay(request, space.stay(request))[near]
        space.reach[request.id] = near[np.argsort(outlay, kind="stable")].tolist()
    return space.reach[request.id]


def gather_offers(
    space: Workspace, profile: LoadProfile, ask: Quote = quote, thorough: bool = False
) -> list[list[Offer]] | None:
    """For each function the likeliest racks with room and others that already run it, or all. None if one has none."""
    near, offers = racks_in_reach(space, profile.request), []
    width = math.inf if thorough else space.parameters.shortlist * (4 if len(profile.functions) == 1 else 1)
    for position, function in enumerate(profile.functions):
        found: list[Offer] = []
        for rack in near:
            pool = (function.name, rack)
            if len(found) >= width and not (space.busy.get(pool) or space.idle.get(pool)):
                continue
            if offer := ask(space, profile, position, rack):
                found.append(offer)
                if len(found) >= 1.5 * width:
                    break
        if not found:
            return None
        offers.append(found)
    return offers


def cheapest_racks(
    space: Workspace, profile: LoadProfile, offers: list[list[Offer]], paths: Paths, labels: int
) -> Iterator[tuple[int, ...]]:
    """A* over (function, rack). Yields a rack for each function, the cheapest first.

    It goes on from at most `labels` beginnings at each function and rack. One is dropped if a cheaper one was as quick
    and takes no room that it does not take too.
    """
    request, racks, nodes, arcs = profile.request, space.racks, space.racks.nodes, profile.arcs
    source, destination, count = racks.node(request.source), racks.node(request.destination), len(offers)
    stay, bound = space.stay(request), min(request.max_delay + 1e-7, 1e300)
    weights = [rate * stay for rate in profile.rates]
    price_ahead = [sum(min(offer.price for offer in later) for later in offers[at + 1 :]) for at in range(count)]
    chain = not request.arcs
    delay_ahead = [sum(function.delay for function in profile.functions[at + 1 :]) * chain for at in range(count)]
    exits = [sum(weights[stage] for stage in profile.leaving if arcs[stage].tail == at) for at in range(count)]
    weight_ahead = [min(weights[at + 1 : count + 1]) if chain and at + 1 < count else 0.0 for at in range(count)]
    queue: list[tuple[float, float, tuple[Offer, ...], tuple[float, ...]]] = [(0.0, 0.0, (), ())]
    visits: dict[tuple[int, int], list[tuple[float, set[tuple[int, int]]]]] = {}
    contested = _contested(space, profile, offers)
    while queue and not (labels > space.parameters.labels and space.gives_up()):
        _, price, chosen, ready = heappop(queue)
        at = len(chosen)
        if at == count:
            if _ends_in_time(space, profile, paths, chosen, ready):
                yield tuple(offer.rack for offer in chosen)
            continue
        if chosen:
            takes = {(position, offer.rack) for position, offer in enumerate(chosen) if offer.rack in contested}
            seen = visits.setdefault((at, chosen[-1].rack), [])
            if len(seen) >= labels or (chain and any(delay <= ready[-1] and took <= takes for delay, took in seen)):
                continue
            seen.append((ready[-1], takes))
        inflows = []
        for stage in profile.entering[at]:
            tail = arcs[stage].tail
            start = source if tail is None else nodes[chosen[tail].rack]
            inflows.append(
                (paths.delays(start), paths.costs(start), weights[stage], 0.0 if tail is None else ready[tail])
            )
        for offer in offers[at]:
            rack, node, total, delay = offer.rack, nodes[offer.rack], price + offer.price, 0.0
            for delays, costs, weight, since in inflows:
                delay = max(delay, since + delays.item(node))
                total += weight * costs.item(node)
            delay += profile.functions[at].delay
            onward = 0.0 if destination < 0 or paths.free else min(paths.costs(node).item(destination), 1e100)
            total += exits[at] * onward
            finish = delay + delay_ahead[at] + (racks.delay.item(rack, destination) if chain else 0.0)
            if finish <= bound and (rack not in contested or _fit_together(space, profile, chosen, offer)):
                ahead = price_ahead[at] + weight_ahead[at] * onward
                heappush(queue, (total + ahead + _MILLISECOND * finish, total, (*chosen, offer), (*ready, delay)))


def _contested(space: Workspace, profile: LoadProfile, offers: list[list[Offer]]) -> set[int]:
    """The racks at which one function of the request could take the room of another."""
    wanted: defaultdict[int, list[Offer]] = defaultdict(list)
    for offer in (offer for found in offers for offer in found) if len(offers) > 1 else ():
        wanted[offer.rack].append(offer)
    if len(set(profile.request.chain)) < len(offers):
        return set(wanted)
    return {rack for rack, found in wanted.items() if len(found) > 1 and not _has_room(space, rack, found)}


def _fit_together(space: Workspace, profile: LoadProfile, chosen: tuple[Offer, ...], offer: Offer) -> bool:
    together = [offer]
    for position, earlier in enumerate(chosen):
        if earlier.rack == offer.rack:
            if profile.functions[position] is profile.functions[len(chosen)]:
                # The two may share an instance, which only laying the route can tell.
                return True
            together.append(earlier)
    return len(together) == 1 or _has_room(space, offer.rack, together)


def _has_room(space: Workspace, rack: int, offers: list[Offer]) -> bool:
    cpu, memory = sum(offer.cpu for offer in offers), sum(offer.memory for offer in offers)
    servers, limits = space.racks.servers[rack], space.racks.models[rack]
    for server in servers:
        cpu -= limits.cpu - space.usage.cpu[server]
        memory -= limits.memory - space.usage.memory[server]
        if cpu <= SLACK and memory <= SLACK:
            return True
    return False


def _ends_in_time(
    space: Workspace, profile: LoadProfile, paths: Paths, chosen: tuple[Offer, ...], ready: tuple[float, ...]
) -> bool:
    request, racks = profile.request, space.racks
    for stage in profile.leaving:
        tail = profile.arcs[stage].tail
        start = racks.node(request.source) if tail is None else racks.nodes[chosen[tail].rack]
        delay = paths.delays(start).item(racks.node(request.destination)) + (0.0 if tail is None else ready[tail])
        if delay == math.inf or delay > request.max_delay + 1e-7:
            return False
    return True
