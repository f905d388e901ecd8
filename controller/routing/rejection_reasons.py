"""Says why a request cannot be served, in words that a person can act on."""

import math

import numpy as np

from controller.model.function import Function
from controller.model.request import Request
from controller.model.tolerance import exceeds
from controller.routing.draft import Draft
from controller.routing.placement import Placer
from controller.routing.server_distances import distances_of, within
from controller.routing.split_obstacles import MOST_STRANDS, keeps_rate, short_of_flow, short_of_room


def explain_rejection(draft: Draft, request: Request, stop_idle: bool = False) -> str:
    """The first obstacle for a request that has no route in the draft: the network, delay, servers or bandwidth.

    Pass `stop_idle` if the policy would have stopped idle instances to make room.
    """
    infrastructure, source, destination = draft.infrastructure, request.source, request.destination
    if not request.chain:
        direct = 0.0 if destination is None else infrastructure.network.distance(source, destination)
        return _too_far(request, direct) or _short_of_bandwidth(draft, request, []) or _OUTBID
    reach = distances_of(infrastructure)
    loads, processing = _loads_and_delay(draft, request)
    through = reach.to(source) + reach.to(destination) + processing
    quickest = through.min(initial=math.inf)
    if math.isinf(quickest) and (destination is None or infrastructure.network.path(source, destination)):
        return f"no server can be reached from {source}" if infrastructure.servers else "there is no server to use"
    if reason := _too_far(request, quickest):
        return reason
    numbers = np.flatnonzero(within(through, request.max_delay)).tolist()
    near = [reach.servers[number] for number in numbers]
    placer, functions = Placer(draft, stop_idle=stop_idle), [infrastructure.functions[name] for name in request.chain]
    delays = reach.to(source)
    for function, load in zip(functions, loads, strict=True):
        least = load / MOST_STRANDS if request.splittable else load
        hosts = [number for number in numbers if placer.place(function, reach.servers[number], least)]
        if not hosts:
            return _no_room(placer, function, load, near)
        if request.splittable and (reason := short_of_room(placer, function, load, [reach.servers[n] for n in hosts])):
            return reason
        arrival = (reach.between[hosts] + delays).min(axis=1)
        delays = np.full(len(through), math.inf)
        delays[hosts] = arrival
    with_room = (delays + reach.to(destination)).min() + processing
    if not request.arcs and exceeds(with_room, request.max_delay):
        return f"its quickest route through servers with room takes {with_room:.4g} ms; it allows {request.max_delay:g}"
    if reason := _short_of_bandwidth(draft, request, near):
        return reason
    if request.splittable:
        return f"no way was found to carry {request.rate:g} Mbit/s in time over what {_listed(near)} and the links have"
    if len(functions) == 1:
        return _OUTBID
    return f"{_listed(near)} could take each of {', '.join(request.chain)}, but no way was found to fit them all"


_OUTBID = "no route was found that keeps its delay and bandwidth beside the other requests"


def _too_far(request: Request, quickest: float) -> str | None:
    if math.isinf(quickest):
        return f"no working links join {request.source} to {request.destination}"
    if not within(np.array(quickest), request.max_delay):
        return f"its quickest route takes {quickest:.4g} ms; it allows {request.max_delay:g}"
    return None


def _loads_and_delay(draft: Draft, request: Request) -> tuple[list[float], float]:
    """The rate into each function, and the time that functions take on the slowest way to the request's end."""
    functions = [draft.infrastructure.functions[name] for name in request.chain]
    rates = [[0.0] * function.inputs for function in functions]
    done: dict[int | None, float] = {}
    for tail, head, output, port in request.stages:
        ready = 0.0 if tail is None else done.get(tail, 0.0)
        if head is not None:
            rates[head][port] += request.rate if tail is None else functions[tail].output_rate(output, rates[tail])
            ready += functions[head].delay
        done[head] = max(ready, done.get(head, 0.0))
    return [sum(inputs) for inputs in rates], done.get(None, max(done.values(), default=0.0))


def _no_room(placer: Placer, function: Function, load: float, near: list[str]) -> str:
    infrastructure, name = placer.draft.infrastructure, function.name
    if infrastructure.fixed_instances:
        if any(placer.draft.usage.hosted[server][name] for server in near):
            return f"the instances are fixed, and those of {name} in reach have no room for {load:g} Mbit/s more"
        return f"the instances are fixed, and no {name} runs in reach, on {_listed(near)}"
    count = max(1, math.ceil(load / function.capacity)) if function.capacity else 1
    cpu, memory = (count * amount for amount in function.demand(function.rates_on(load / count)))
    free_cpu = {server: infrastructure.servers[server].cpu - placer.used(server)[0] for server in near}
    free_memory = {
        server: infrastructure.servers[server].memory - placer.used(server)[1]
        for server in near
        if not exceeds(cpu, free_cpu[server])
    }
    resource, needed, free = ("memory", memory, free_memory) if free_memory else ("cpu", cpu, free_cpu)
    best = max(free, key=free.__getitem__)
    if not exceeds(needed, free[best]):
        return f"{load:g} Mbit/s is too much for {name}, of which an instance takes {function.capacity:g}"
    return (
        f"no server in reach has room for {name}: it needs {needed:g} {resource}, "
        f"and the most free is {max(0.0, round(free[best], 6)):g} on {best}"
    )


def _short_of_bandwidth(draft: Draft, request: Request, near: list[str]) -> str | None:
    if request.splittable and (reason := short_of_flow(draft, request, near)):
        return reason
    reason = _short_of_a_path(draft, request, near)
    return f"{reason}, and no split was found" if reason and request.splittable else reason


def _short_of_a_path(draft: Draft, request: Request, near: list[str]) -> str | None:
    network, source, destination, rate = draft.infrastructure.network, request.source, request.destination, request.rate
    if destination is not None and keeps_rate(draft, request):
        path = draft.path_with_room(source, destination, rate)
        if path is None:
            return f"no path from {source} to {destination} has {rate:g} Mbit/s to spare"
        if exceeds(delay := network.path_delay(path), request.max_delay):
            return f"the quickest path with {rate:g} Mbit/s free takes {delay:.4g} ms; it allows {request.max_delay:g}"
    nodes = dict.fromkeys(draft.infrastructure.servers[server].at for server in near)
    if nodes and not any(draft.path_with_room(source, node, rate) for node in nodes):
        return f"no path from {source} to a server in reach has {rate:g} Mbit/s to spare"
    return None


def _listed(servers: list[str]) -> str:
    return ", ".join(servers) if len(servers) <= 3 else f"{len(servers)} servers"
