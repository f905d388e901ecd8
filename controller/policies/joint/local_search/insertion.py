"""Inserts waiting arrivals by ejection chains, or in place of admitted ones that are worth less."""

from random import Random

import numpy as np

from controller.policies.joint.admission.greedy import Queue
from controller.policies.joint.core.effort import Budget
from controller.policies.joint.core.gain import keep_if_it_gains
from controller.policies.joint.local_search.ejection_chain import make_way
from controller.policies.joint.router.strands import route


def eject_for_waiting(queue: Queue, random: Random) -> None:
    space, parameters, clock = queue.space, queue.space.parameters, queue.clock
    droppable = {request.id for request in queue.arrivals}
    budget = Budget(space, min(parameters.ejection_work, 500 + 100 * len(droppable)), clock)
    waiting = [
        one
        for one in queue.waiting()
        if one.id not in queue.too_dear and not -np.inf < queue.promise.get(one.id, 0) < -parameters.hopeless
    ][: 8 + len(droppable) // 20]
    patience = parameters.ejection_patience * sum(len(one.chain) for one in waiting)
    hope = Budget(space, patience, clock)
    while waiting:
        for request in list(waiting):
            if budget.is_spent() or hope.is_spent():
                return
            space.work += 1
            mark = space.mark()
            fits = route(space, request) or make_way(space, request, random, clock, droppable)
            changed = space.changed_since(mark).values()
            dropped = [other for other, before in changed if before is not None and other.id not in space.routes]
            if fits and keep_if_it_gains(space, mark):
                waiting = [*(other for other in waiting if other is not request), *dropped]
                hope = hope if dropped else Budget(space, patience * 4, clock)
