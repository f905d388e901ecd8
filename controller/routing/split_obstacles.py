"""What stands in the way of a request that may be split, for which no single server or path has to be enough."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from controller.model.function import Function
from controller.model.request import Request
from controller.model.tolerance import exceeds
from controller.routing.draft import Draft
from controller.routing.placement import Placer

MOST_STRANDS = 200
_BISECTIONS = 12
_FLOW_PARTS = 1_000_000


def short_of_room(placer: Placer, function: Function, load: float, servers: Sequence[str]) -> str | None:
    room = 0.0
    for server in servers:
        room += _most_load(placer, function, server, load)
        if not exceeds(load, room):
            return None
    return f"the servers in reach have room for about {room:.3g} of the {load:g} Mbit/s through {function.name}"


def short_of_flow(draft: Draft, request: Request, servers: Iterable[str]) -> str | None:
    """By the maximum flow from its source to its destination, and to these servers."""
    goals = [("the servers in reach", {draft.infrastructure.servers[name].at for name in servers})]
    if request.destination is not None and keeps_rate(draft, request):
        goals.insert(0, (request.destination, {request.destination}))
    for name, ends in goals:
        if ends and request.source not in ends and (flow := _most_flow(draft, request, ends)) < request.rate:
            return (
                f"all paths from {request.source} to {name} have {flow:.4g} Mbit/s to spare; it needs {request.rate:g}"
            )
    return None


def keeps_rate(draft: Draft, request: Request) -> bool:
    """Whether all of its rate has to reach the destination."""
    functions = (draft.infrastructure.functions[name] for name in request.chain)
    return not request.arcs and all(function.gain >= 1 and not function.output_curves for function in functions)


def _most_flow(draft: Draft, request: Request, ends: Collection[str]) -> float:
    """Up to its rate. The solver takes whole numbers, so this errs upwards."""
    network, carried, rate = draft.infrastructure.network, draft.usage.carried, max(request.rate, 1e-9)
    index, sink, start = network.index, len(network.nodes), len(network.nodes) + 1
    arcs = [(start, index[request.source], rate), *((index[node], sink, rate) for node in ends)]
    for a, links in network.neighbours.items():
        arcs += [(index[a], index[b], link.bandwidth - carried.get((a, b), 0.0)) for b, link in links.items()]
    tails, heads, spare = (np.array(column) for column in zip(*arcs, strict=True))
    parts = np.ceil(spare.clip(0.0, rate) / rate * _FLOW_PARTS).astype(np.int32)
    graph = csr_array((parts, (tails.astype(np.int32), heads.astype(np.int32))), (start + 1, start + 1))
    return rate * (int(maximum_flow(graph, start, sink).flow_value) / _FLOW_PARTS)


def _most_load(placer: Placer, function: Function, server: str, load: float) -> float:
    """Errs upwards, so that a shortage is never claimed in vain."""
    low, high = 0.0, load
    if placer.place(function, server, load) is None:
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if placer.place(function, server, middle) else (low, middle)
    if not function.shared or function.demand(function.rates_on(load)) != function.demand(function.rates_on(0.0)):
        return high
    # The placer keeps a load that one instance could take in one piece, where a split would fill several gaps.
    usage = placer.draft.usage
    return max(high, sum(function.capacity - usage.load(name) for name in usage.hosted[server][function.name]))
