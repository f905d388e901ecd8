"""The order of the moves. They run only where something changed, so a slot in which nothing did is left as it is."""

from random import Random

import numpy as np

from controller.model.request import Request
from controller.model.tolerance import differs
from controller.policies.joint.admission.greedy import Queue
from controller.policies.joint.core.effort import Budget
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.local_search.insertion import eject_for_waiting
from controller.policies.joint.local_search.reinsertion import reroute
from controller.policies.joint.local_search.relocation import relocate


class Changes:
    """What differs from the last slot, noted once the running requests have followed their rates.

    `mark` is that moment, and `freed` tells that room was given back.
    """

    def __init__(self, space: Workspace, rerated: list[Request], rebuilt: bool) -> None:
        loads = space.state.deployment.loads
        self.rerated, self.rebuilt, self.mark = rerated, rebuilt, space.mark()
        self.freed = rebuilt or any(
            differs(loads.get(name, 0.0), was) for name, was in space.state.previous_loads.items()
        )


def improve(queue: Queue, changes: Changes, random: np.random.Generator) -> None:
    space, parameters, clock = queue.space, queue.space.parameters, queue.clock
    eject_for_waiting(queue, Random(int(random.integers(2**32))))
    if space.guidance.rent is not None and not space.paid:
        # Under lasting overload, routes serve admissions and not savings.
        return
    reroute(space, changes.rerated, Budget(space, parameters.reroute_work, clock))
    loads = space.state.previous_loads
    stirred = [
        name for name in space.instances if changes.rebuilt or differs(space.usage.load(name), loads.get(name, 0))
    ]
    relocate(queue, stirred)
    others = [*queue.arrivals, *(space.state.running.values() if changes.freed and space.racks.has_usage_costs else ())]
    work = parameters.reroute_work and parameters.reroute_work + 8 * min(len(queue.arrivals), 1000)
    reroute(space, [others[at] for at in random.permutation(len(others)).tolist()], Budget(space, work, clock))
