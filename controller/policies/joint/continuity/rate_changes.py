"""Keeps running requests served as rates, links and servers change."""

import math
from dataclasses import replace
from random import Random

from controller.model.deployment import Degraded, Route
from controller.model.handovers import is_handover
from controller.model.request import Request
from controller.model.route_checks import shape_faults
from controller.model.tolerance import differs
from controller.policies.joint.core.effort import Deadline
from controller.policies.joint.core.gain import upkeep_of
from controller.policies.joint.core.load_profile import LoadProfile
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.local_search.ejection_chain import make_way
from controller.policies.joint.router.strands import route
from controller.routing.draft import served_rate
from controller.routing.rate_changes import scale_in_place
from controller.routing.rejection_reasons import explain_rejection


def follow_rates(space: Workspace, rebuilt: bool, clock: Deadline) -> list[Request]:
    """Brings every running request to its rate, or as near as fits. Returns those that had to change."""
    if rebuilt:
        _drop_broken_routes(space)
    changed = _out_of_date(space)
    repacked = _repack(space, [one for one in changed if len(space.routes[one.id]) > space.parameters.wide_route])
    faults = [(request, _scale(space, request)) for request in changed if request not in repacked]
    for request, fault in faults:
        if fault is not None:
            _reroute(space, request, fault, clock)
    return changed


def restore_rates(space: Workspace) -> None:
    """Tries degraded requests once more, since the search may have made room."""
    for name in list(space.degraded):
        mark, request = space.mark(), space.state.running[name]
        space.take_route(name)
        if not space.is_late() and route(space, request):
            del space.degraded[name]
        else:
            space.undo(mark)


def _drop_broken_routes(space: Workspace) -> None:
    for request in space.state.running.values():
        faults = shape_faults(space.infrastructure, space.instances, request, space.routes[request.id])
        if any(faults) or space.route_fault(request.id):
            space.former.pop(request.id, None)
            space.set_route(request, ())


def _out_of_date(space: Workspace) -> list[Request]:
    """Running requests whose route does not carry their rate. Those that shrink come first, to free their room."""
    changed = []
    for request in space.state.running.values():
        segments = space.routes[request.id]
        space.degraded.pop(request.id, None)
        if request.stages and (differs(served_rate(segments), request.rate) or (request.rate and not segments)):
            changed.append(request)
    return sorted(changed, key=lambda request: request.rate > served_rate(space.routes[request.id]))


def _scale(space: Workspace, request: Request) -> str | None:
    """Carries the rate on the present instances and paths, or returns the limit in the way. It then has to move."""
    before = space.former.pop(request.id, ())
    fault = scale_in_place(space, request) if before else ""
    if fault is None and not is_handover(before, space.routes[request.id]):
        space.former[request.id] = space.routes[request.id]
    return fault


def _repack(space: Workspace, wide: list[Request]) -> list[Request]:
    """Scaling a route over a rack would leave its instances part empty, so such routes are packed again together."""
    outgrown = [request for request in wide if _outgrows_an_instance(space, request)]
    shrunk = [request for request in wide if _saving(space, request) > space.handover_price]
    shrunk = shrunk[: int(min(len(shrunk), space.max_handovers))]
    mark, repacked = space.mark(), shrunk + outgrown
    for request in repacked:
        space.take_route(request.id)
    if not all(route(space, request) for request in repacked):
        space.undo(mark)
        return []
    space.max_handovers -= len(shrunk)
    for request in repacked:
        space.former.pop(request.id, None)
        space.handed_over.discard(request.id)
    return repacked


def _outgrows_an_instance(space: Workspace, request: Request) -> bool:
    growth, functions = (
        request.rate / max(served_rate(space.routes[request.id]), 1e-9) - 1,
        space.infrastructure.functions,
    )
    return growth > 0 and any(
        head and space.usage.load(head) + rate * growth > functions[space.known[head].function].capacity
        for _, _, _, head, rate, _ in space.routes[request.id]
    )


def _saving(space: Workspace, request: Request) -> float:
    """The upkeep of the instances that its rate no longer needs."""
    segments, saving = space.routes[request.id], 0.0
    if request.rate < served_rate(segments):
        profile = LoadProfile(space.infrastructure, request, request.rate)
        for function, rates, stages in zip(profile.functions, profile.inputs, profile.entering, strict=True):
            heads = list({segment.head: None for segment in segments if segment.stage in stages})
            surplus = max(0, len(heads) - math.ceil(sum(rates) / max(function.capacity, 1e-9)))
            saving += surplus * upkeep_of(space, str(heads[0])) * space.stay(request) if heads else 0.0
    return saving


def _reroute(space: Workspace, request: Request, fault: str, clock: Deadline) -> None:
    """On a new route, else by moving others, else at the highest rate that fits."""
    # An earlier request's ejection chain may have routed it already.
    if not differs(served_rate(space.routes[request.id]), request.rate) and space.routes[request.id]:
        return
    kept = space.take_route(request.id)
    if route(space, request):
        return
    if not clock.is_up() and (route(space, request, thorough=True) or make_way(space, request, Random(0), clock)):
        return
    reason = fault or explain_rejection(space, request)
    if served_rate(kept) > request.rate:
        kept = ()
    # A handover must be worth it, or the route would creep from slot to slot.
    worthwhile = served_rate(kept) + request.rate / 32
    if worthwhile < request.rate and not clock.is_up():
        kept = _fullest_route(space, request, worthwhile) or kept
    space.set_route(request, kept)
    space.degraded[request.id] = Degraded(served_rate(kept), reason)


def _fullest_route(space: Workspace, request: Request, least: float) -> Route:
    """By bisection on the rate; empty if not even `least` fits."""
    best: Route = ()
    low, high, rate = least, request.rate, least
    for _ in range(8):
        if route(space, replace(request, rate=rate)):
            best, low = space.take_route(request.id), rate
        elif not best:
            break
        else:
            high = rate
        rate = (low + high) / 2
    return best
