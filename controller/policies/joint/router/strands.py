"""Routes one request: whole if it can, and otherwise, if it may be split, in strands."""

import math
from collections import defaultdict
from itertools import islice, pairwise

from controller.model.deployment import Route, Segment
from controller.model.request import Request
from controller.model.route_checks import rate_and_delay_faults
from controller.policies.joint.core.load_profile import LoadProfile, is_linear
from controller.policies.joint.core.paths import Paths
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.router.allotment import SLACK
from controller.policies.joint.router.layered_graph import cheapest_racks, gather_offers, racks_in_reach
from controller.policies.joint.router.segments import lay
from controller.routing.split_obstacles import short_of_flow


def route(space: Workspace, request: Request, thorough: bool = False) -> bool:
    """Gives a route to a request that has none, or changes nothing. A `thorough` search uses no shortlist."""
    mark, left, part = space.mark(), request.rate, request.rate
    least, grace = request.rate / space.parameters.strands, space.work + space.parameters.grace_work
    for _ in range(space.parameters.strands):
        if space.work > grace and space.gives_up():
            break
        rate = _add_strand(space, request, min(part, left), left, thorough)
        if rate is None:
            refused = min(part, left)
            part = refused / 2
            if not request.splittable or part <= least or (refused == request.rate and _is_cut_off(space, request)):
                break
            if refused == left and not _takes_a_strand(space, request, least, thorough):
                break
            continue
        left, part = left - rate, rate * 4
        if left <= SLACK:
            if _is_sound(space, request, whole=rate == request.rate):
                return True
            break
    space.undo(mark)
    return False


def _is_cut_off(space: Workspace, request: Request) -> bool:
    """A maximum flow tells at once what would otherwise show only at the last strand."""
    servers = (space.racks.servers[rack][0] for rack in racks_in_reach(space, request) if request.chain)
    return space.racks.links.limited and short_of_flow(space, request, servers) is not None


def _takes_a_strand(space: Workspace, request: Request, rate: float, thorough: bool) -> bool:
    """If not even the least rate fits, the rates above it need no search."""
    mark = space.mark()
    fits = _add_strand(space, request, rate, rate, thorough) is not None
    space.undo(mark)
    return fits


def has_any_room(space: Workspace, request: Request) -> bool:
    """Whether each function has room somewhere in reach for the least that it could be given."""
    least = request.rate / space.parameters.strands if request.splittable else request.rate
    return gather_offers(space, LoadProfile(space.infrastructure, request, least)) is not None


def _add_strand(space: Workspace, request: Request, rate: float, most: float, thorough: bool) -> float | None:
    """Lays at least `rate`, and up to `most` if the same racks take it. Returns the rate laid."""
    profile = LoadProfile(space.infrastructure, request, rate)
    offers = gather_offers(space, profile, thorough=thorough)
    if offers is None:
        return None
    paths, links = space.guidance.paths, space.racks.links
    labels = space.parameters.thorough_labels if thorough else space.parameters.labels
    # Where bandwidth is limited, one try over all links comes first, because leaving out the full ones takes time.
    for tries in (1, labels) if links.limited else (labels,):
        mark, failed = space.mark(), False
        for racks in islice(cheapest_racks(space, profile, offers, paths, labels), tries):
            if lay(space, profile, racks, paths):
                return rate if rate == most else _widen(space, mark, profile, racks, paths, most)
            failed = True
        if not failed or tries == labels:
            break
        paths = paths.over(links.spare(space.usage.carried) >= min(profile.rates) - SLACK)
        racks_offered = (space.racks.nodes[offer.rack] for found in offers for offer in found)
        paths.grow([space.racks.node(request.source), *racks_offered])
    return None


def _widen(
    space: Workspace, mark: int, profile: LoadProfile, racks: tuple[int, ...], paths: Paths, most: float
) -> float:
    """Replaces the strand laid since `mark` by the largest one through the same racks."""
    request = profile.request
    strand = space.routes[request.id][len(space.changed_since(mark)[request.id][1] or ()) :]
    brim = min(most, profile.rate * _headroom(space, strand))
    # Only a curve can keep the brim from fitting.
    for rate in dict.fromkeys((most, brim, (brim + profile.rate) / 2, profile.rate)):
        space.undo(mark)
        if lay(space, LoadProfile(space.infrastructure, request, rate), racks, paths):
            return rate
    return 0.0


def _headroom(space: Workspace, strand: Route) -> float:
    """The factor by which a strand can grow until it fills a link, a server, or its instances in some pool."""
    usage, infrastructure = space.usage, space.infrastructure
    taken: defaultdict[object, float] = defaultdict(float)
    left: defaultdict[object, dict[object, float]] = defaultdict(dict)

    def count(limit: object, amount: float, holder: object, spare: float) -> None:
        taken[limit] += amount
        left[limit][holder] = max(0.0, spare)

    for _, _, _, head, rate, path in strand:
        for a, b in pairwise(path):
            count((a, b), rate, None, infrastructure.network.neighbours[a][b].bandwidth - usage.carried[a, b])
        if head is not None:
            (name, rack), server = space.pool_of(head), space.known[head].server
            function, limits = infrastructure.functions[name], space.racks.models[rack]
            count((name, rack), rate, head, function.capacity - usage.load(head))
            count((rack, "cpu"), rate * function.cpu_per_mbps, server, limits.cpu - usage.cpu[server])
            count((rack, "memory"), rate * function.memory_per_mbps, server, limits.memory - usage.memory[server])
    return 1 + min((sum(left[limit].values()) / amount for limit, amount in taken.items() if amount), default=math.inf)


def _is_sound(space: Workspace, request: Request, whole: bool) -> bool:
    """Laying keeps every limit of a strand, but strands that meet, and curves, can still break a rule together."""
    functions = space.infrastructure.functions
    if whole and not request.arcs and all(is_linear(functions[name]) for name in request.chain):
        return True
    merged = _merged(space.routes[request.id])
    space.set_route(request, merged)
    return (
        next(rate_and_delay_faults(space.infrastructure, space.instances, request, merged, request.rate), None) is None
    )


def _merged(segments: Route) -> Route:
    joined: dict[tuple[object, ...], Segment] = {}
    for segment in sorted(segments, key=lambda segment: segment.stage):
        key = (segment.stage, segment.tail, segment.head, segment.path)
        joined[key] = segment._replace(rate=segment.rate + joined[key].rate) if key in joined else segment
    return tuple(joined.values())
