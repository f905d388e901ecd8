"""A reason for each rejection."""

from controller.model.request import Request
from controller.policies.joint.admission.greedy import Queue
from controller.policies.joint.core.workspace import Workspace
from controller.routing.rejection_reasons import explain_rejection


def reasons(queue: Queue) -> dict[str, str]:
    space, found, searches = queue.space, {}, queue.space.parameters.explained
    for request in (one for one in queue.arrivals if one.id not in space.routes):
        if request.id not in queue.tried:
            found[request.id] = (
                "the planner's time_limit ran out before its turn was over; raise the limit, or ask again"
            )
        elif request.id in queue.too_dear:
            found[request.id] = _not_worth_it(space, request)
        elif not queue.overtime.is_up() and (searches > 0 or not _is_in_reach(space, request)):
            found[request.id] = explain_rejection(space, request)
            searches -= 1
        else:
            found[request.id] = (
                f"no route in time has room for {request.rate:g} Mbit/s through {', '.join(request.chain)}; "
                "add servers or bandwidth, or ask for less"
            )
    return found


def _is_in_reach(space: Workspace, request: Request) -> bool:
    return bool(request.chain) and not request.arcs and space.racks.least_delay(request) < request.max_delay


def _not_worth_it(space: Workspace, request: Request) -> str:
    expecting = space.guidance.rent is not None
    if space.paid:
        price = "its cost and what its room would earn from later requests" if expecting else "what serving it costs"
        return f"its payment of {request.payment:g} is less than {price}; offer more, or ask for less"
    return (
        f"recent demand exceeds the servers, and the room for {request.rate:g} Mbit/s over {space.stay(request):g} "
        "slots is held for later requests that make more of it; add capacity, or ask for a lower rate or a shorter time"
    )
