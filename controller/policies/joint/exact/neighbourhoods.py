"""Solves a small slot whole, and in a larger one single requests, with everything else held as it is."""

from collections import defaultdict
from collections.abc import Sequence

from controller.model.request import Request
from controller.model.route_checks import rate_and_delay_faults
from controller.policies.joint.admission.greedy import Queue
from controller.policies.joint.core.effort import Deadline
from controller.policies.joint.core.load_profile import LoadProfile
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.exact.arc_flows import MILLISECOND, Flow, PathLists
from controller.policies.joint.exact.candidates import BoundedProgram, Candidates, TooLargeError, is_curved
from controller.policies.joint.local_search.descent import Changes
from controller.policies.joint.local_search.reinsertion import keep_if_better
from controller.policies.joint.router.layered_graph import racks_in_reach
from controller.policies.joint.router.strands import has_any_room

# On so small a program, branching is quicker than all that would prepare it.
_BRANCH_AT_ONCE = {
    "mip_allow_restart": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1,
    "mip_lp_age_limit": 0,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 0,
    "mip_heuristic_effort": 0.0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    "mip_feasibility_tolerance": 1e-8,
    "mip_abs_gap": MILLISECOND,
}


def solve_small_parts(queue: Queue, changes: Changes) -> None:
    space, parameters, clock = queue.space, queue.space.parameters, queue.clock
    stirred = queue.arrivals or (space.racks.has_usage_costs and (changes.rerated or changes.freed))
    if not stirred or space.guidance.rent is not None:
        return
    everyone = [*(one for one in space.state.running.values() if space.may_reroute(one.id)), *queue.arrivals]
    if len(everyone) <= parameters.exact_requests and _solve(space, everyone, clock):
        return
    # The router lays each strand and each path without regard to the next, so it can miss what fits only together.
    doubtful = (one for one in queue.waiting()[: parameters.shortlist] if one.splittable or space.racks.links.limited)
    for request in [one for one in doubtful if has_any_room(space, one)][: parameters.exact_singles]:
        _solve(space, [request], clock)
    split = [one for one in (*changes.rerated, *queue.arrivals) if one.splittable and len(_racks_of(space, one)) > 1]
    for request in sorted(split, key=lambda one: -one.rate)[: parameters.exact_singles]:
        racks = dict.fromkeys([*_racks_of(space, request), *racks_in_reach(space, request)[: parameters.exact_racks]])
        _solve(space, [request], clock, list(racks))


def _racks_of(space: Workspace, request: Request) -> list[int]:
    segments = space.routes[request.id] if space.may_reroute(request.id) else ()
    return sorted({space.pool_of(segment.head)[1] for segment in segments if segment.head})


def _solve(space: Workspace, requests: Sequence[Request], clock: Deadline, racks: list[int] | None = None) -> bool:
    """Gives the requests their best routes, and tells whether it proved that. With `racks` it is rough but quick."""
    parameters, mark = space.parameters, space.mark()
    profiles = [LoadProfile(space.infrastructure, request, request.rate) for request in requests]
    profiles = [one for one in profiles if not any(f.inputs > 1 and is_curved(f) for f in one.functions)]
    servers = [
        [server for rack in racks or racks_in_reach(space, one.request) for server in space.racks.servers[rack]]
        for one in profiles
    ]
    size = sum(
        len(near) * (2 + len(near) * (len(one.functions) - 1)) for one, near in zip(profiles, servers, strict=True)
    )
    if not profiles or size > parameters.exact_variables or clock.is_up():
        return False
    for profile in profiles:
        space.take_route(profile.request.id)
    program, links = (
        BoundedProgram(parameters.exact_variables),
        PathLists(space, profiles, 1 if racks else parameters.exact_paths),
    )
    try:
        candidates, flows = _formulate(program, links, profiles, servers)
    except TooLargeError:
        space.undo(mark)
        return False
    solution = program.solve(
        node_limit=parameters.exact_nodes,
        time_limit=clock.left(),
        gap=parameters.rough_gap if racks else 0.0,
        options=_BRANCH_AT_ONCE,
    )
    for name, candidate in candidates.named.items() if solution.found else ():
        space.origins.update((name, origin) for origin, moves in candidate.origins.items() if solution.values[moves])
    for flow in flows if solution.found else ():
        if (route := flow.route(solution.values)) is not None:
            space.set_route(flow.request, route)
    # A curve is only approximated, so the solution has to pass the model's own checks.
    is_valid = solution.found and all(
        _is_valid(space, flow.request) for flow in flows if flow.request.id in space.routes
    )
    keep_if_better(space, mark, is_valid)
    return is_valid and solution.status == "optimal"


def _formulate(
    program: BoundedProgram, links: PathLists, profiles: Sequence[LoadProfile], servers: Sequence[list[str]]
) -> tuple[Candidates, list[Flow]]:
    space = links.space
    wanted: defaultdict[tuple[str, str], list[float]] = defaultdict(list)
    for profile, near in zip(profiles, servers, strict=True):
        for function, rates in zip(profile.functions, profile.inputs, strict=True):
            for server in near:
                wanted[function.name, server].append(sum(rates))
    candidates = Candidates(space, program, wanted)
    flows = [Flow(profile, near, candidates, links) for profile, near in zip(profiles, servers, strict=True)]
    candidates.add_limits()
    links.add_limits(program)
    handovers = [(flow.routed, 1.0) for flow in flows if flow.request.id in space.former]
    program.add_row(handovers, upper=space.max_handovers - len(space.handed_over))
    if len(flows) > 1 and program.count_coefficients() > space.parameters.exact_coefficients:
        raise TooLargeError
    return candidates, flows


def _is_valid(space: Workspace, request: Request) -> bool:
    faults = rate_and_delay_faults(
        space.infrastructure, space.instances, request, space.routes[request.id], request.rate
    )
    return not any(faults) and space.route_fault(request.id) is None
