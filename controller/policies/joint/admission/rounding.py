"""Decides a slot's arrivals together: relax, make the layout whole, and round the routes."""

from dataclasses import replace
from random import Random

import numpy as np

from controller.policies.joint.admission.consolidation import repack
from controller.policies.joint.admission.greedy import Queue
from controller.policies.joint.admission.reassignment import Movable
from controller.policies.joint.core.gain import gain_since
from controller.policies.joint.core.paths import Floats
from controller.policies.joint.core.racks import Pool
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.layout.dive import dive, fix
from controller.policies.joint.layout.exchange import exchange
from controller.policies.joint.relaxation.batch import Batch, is_plain
from controller.policies.joint.relaxation.master import Relaxation, Terms
from controller.policies.joint.relaxation.supply import supply_now
from controller.policies.joint.router.segments import lay_first
from controller.policies.joint.router.strands import route


def admit(queue: Queue, random: np.random.Generator) -> None:
    """Prices that were cut short mislead, so where they were, or links are scarce, the greedy plan competes."""
    space, outlook, start = queue.space, queue.space.guidance, queue.space.mark()
    if not queue.arrivals or _all_fit_as_they_come(queue):
        return
    movable = Movable(space, random)
    relaxation, rival = _relax(queue, movable), None
    if relaxation is not None and relaxation.is_congested and space.parameters.congestion_toll:
        queue.fill_with_tolls()
        rival = gain_since(space, start), [(one, space.routes.get(one.id)) for one in queue.arrivals]
    if relaxation is not None:
        relaxation.solve(space.parameters.rounds, 1e-6 if outlook.rent is None else 1e-4)
        queue.prices = relaxation.prices()
        if relaxation.is_trusted() or not (rival or relaxation.clock.is_up()):
            space.undo(start)
            _round(queue, relaxation, movable, random)
    # What this slot's layout and tolls keep out is still better admitted than not. A forecast layout holds while most
    # of it is in use, because a start that pushes out one of its instances is paid for by later arrivals.
    is_in_use = 2 * sum(map(len, space.busy.values())) > sum((outlook.quota or {}).values())
    space.guidance = outlook if is_in_use else replace(outlook, quota=None)
    queue.fill()
    if rival is not None and rival[0] > gain_since(space, start):
        space.undo(start)
        space.put_back(rival[1])


def _all_fit_as_they_come(queue: Queue) -> bool:
    space, mark = queue.space, queue.space.mark()
    if len(queue.arrivals) > space.parameters.few_arrivals or space.paid or space.guidance.rent is not None:
        return False
    if all(route(space, request) for request in queue.arrivals):
        return True
    space.undo(mark)
    return False


def _relax(queue: Queue, movable: Movable) -> Relaxation | None:
    """It gets half of the time limit, since rounding takes time too."""
    space, parameters, clock = queue.space, queue.space.parameters, queue.clock.scaled(0.5)
    plain = [request for request in queue.arrivals if is_plain(space.racks, request)]
    if len(plain) < 2 or not len(space.racks) or clock.is_up():
        return None
    batch, money, rent = Batch(space.racks, plain + movable.requests), space.money, space.guidance.rent
    if not batch.possible.any():
        return None
    stay = np.array([space.stay(request) for request in batch.requests], dtype=float)
    worth = np.array([space.worth(request) for request in batch.requests]) / money
    home, supply, setup = movable.home_table(batch), supply_now(space), space.racks.setup
    movable.give_back(supply, batch, home)
    worth[home[:, 0] >= 0] = parameters.running_worth * max(1.0, worth.max())
    terms = Terms(worth, money, stay, stay**0, stay.max(), setup, None, home, space.handover_price / money)
    if rent is not None:
        terms = replace(terms, setup=setup * parameters.setup_share, rent=rent / money)
    return Relaxation(batch, terms, supply, clock)


def _round(queue: Queue, relaxation: Relaxation, movable: Movable, random: np.random.Generator) -> None:
    """Lays the routes that the relaxation is sure of, and then those it leans to. Large ones go first."""
    space, requests, quota = queue.space, relaxation.batch.requests, queue.space.guidance.quota
    if quota is None and (relaxation.shared & (relaxation.most > 0)).any():
        quota = _quota(space, relaxation, _layout(relaxation, random))
    prices = relaxation.prices().pool * space.money
    space.guidance = replace(space.guidance, paths=relaxation.paths(), prices=prices, quota=quota)
    queue.promise = dict(zip((request.id for request in requests), relaxation.surplus().tolist(), strict=True))
    queue.relaxation = relaxation
    wanted = [(request, shares) for request, shares in zip(requests, relaxation.shares(), strict=True) if shares]
    space.guidance.paths.grow(space.racks.node(request.source) for request, _ in wanted)
    wanted.sort(key=lambda pair: (-round(max(pair[1].values()), 2), -pair[0].rate))
    movable.move(wanted)
    for request, shares in wanted:
        if request.id not in movable.home and not queue.overtime.is_up():
            queue.promise[request.id] += sum(shares.values())
            options = sorted(shares, key=shares.__getitem__, reverse=True)
            if sum(shares.values()) > 0.5 and not lay_first(space, request, options):
                queue.admit(request)
    if quota is not None or space.guidance.paths is not space.racks.paths or prices.any():
        queue.fill()
    if quota and space.guidance.rent is None:
        repack(space, relaxation, Random(int(random.integers(2**32))), queue.clock)


def _layout(relaxation: Relaxation, random: np.random.Generator) -> Floats:
    """Instances are exchanged only if the dive has lost requests."""
    ceiling, counts = relaxation.lp.objective, dive(relaxation)
    if relaxation.lp.objective < ceiling - 0.5:
        walks = min(relaxation.parameters.walks, 1 + len(relaxation.batch) // 20)
        counts = exchange(relaxation, counts, random, walks)
    fix(relaxation, counts)
    relaxation.solve(15, 1e-6)
    return counts


def _quota(space: Workspace, relaxation: Relaxation, added: Floats) -> dict[Pool, int]:
    quota = {pool: len(busy) for pool, busy in space.busy.items() if busy}
    for pool, idle in space.idle.items():
        quota[pool] = quota.get(pool, 0) + sum(name in space.instances for name in idle)
    for at in np.flatnonzero(added).tolist():
        pool = (space.racks.functions[relaxation.function[at]].name, int(relaxation.rack[at]))
        quota[pool] = quota.get(pool, 0) + int(added[at])
    return {pool: count for pool, count in quota.items() if space.infrastructure.functions[pool[0]].shared}
