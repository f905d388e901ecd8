"""Proves how far a slot's plan can be from the best one.

Any prices give a Lagrangian bound: what the requests gain beyond their cheapest routes, plus what all the room is
worth. Every step here errs on the generous side, so the bound holds however good or bad the prices are.
"""

import math
from collections.abc import Sequence

import numpy as np

from controller.model.request import Request
from controller.policies.joint.core.effort import Deadline
from controller.policies.joint.core.gain import gain_since
from controller.policies.joint.core.paths import Floats
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.relaxation.batch import Batch, is_plain
from controller.policies.joint.relaxation.master import Prices
from controller.policies.joint.relaxation.supply import supply_afresh
from controller.policies.joint.relaxation.tolls import Tolls
from controller.policies.joint.router.layered_graph import racks_in_reach


def proven_gap(
    space: Workspace, arrivals: Sequence[Request], prices: Prices | None, mark: int, clock: Deadline
) -> float | None:
    """A profit counts from `mark`, over the arrivals' whole stay, among plans that keep their routes."""
    state = space.state
    if arrivals and space.infrastructure.objective == "admitted":
        return _admission_gap(space, arrivals, None if clock.is_up() else prices, clock)
    is_fresh = not (state.running or state.previous_loads or space.idle_migrants) and space.guidance.rent is None
    if not (space.paid and is_fresh) or prices is None or clock.is_up():
        return None
    bound = _bound(space, arrivals, [], prices, space.money)
    if bound is None:
        return None
    gain = gain_since(space, mark) / space.money
    return min(1.0, max(0.0, 1 - gain / bound)) if bound > 1e-9 else float(gain < -1e-9)


def _admission_gap(space: Workspace, arrivals: Sequence[Request], prices: Prices | None, clock: Deadline) -> float:
    """On the number of arrivals admitted, among plans that serve the running requests and may move anything."""
    admitted = sum(request.id in space.routes for request in arrivals)
    if admitted == len(arrivals):
        return 0.0
    running = [request for request in space.state.running.values() if request.id not in space.degraded]
    bound = None if prices is None else _bound(space, arrivals, running, prices, None)
    if bound is None:
        bound = sum(
            one.id in space.routes or not one.chain or clock.is_up() or bool(racks_in_reach(space, one))
            for one in arrivals
        )
    most = math.floor(bound + 1e-4)
    return (most - admitted) / most if most else 0.0


def _bound(
    space: Workspace, arrivals: Sequence[Request], running: Sequence[Request], prices: Prices, money: float | None
) -> float | None:
    """In requests, or with `money` in profit over `money`. None if the sweep would leave out some racks."""
    racks, supply = space.racks, supply_afresh(space)
    batch = Batch(racks, [request for request in (*arrivals, *running) if is_plain(racks, request)])
    if batch.choices.shape[1] < len(racks):
        return None
    rate = 0.0 if money is None else 1 / money
    stay = np.array([space.stay(request) for request in batch.requests], dtype=float)
    units = _least_units(batch)
    upkeep = np.where(supply.spare > 0, racks.upkeep - racks.running, racks.upkeep) * rate
    stages = prices.pool.ravel()[batch.pool] * units[:, :, None]
    stages += (racks.slope.T @ prices.room).ravel()[batch.pool] * batch.load[:, :, None]
    stages += upkeep.ravel()[batch.pool] * (units * ~batch.shared * stay[:, None])[:, :, None]
    if prices.link.any():
        price = batch.least_price(
            stages, Tolls(batch, prices.link + racks.links.cost * rate * stay.min()).spans, stay**0
        )
    else:
        price = batch.least_price(stages, batch.cost, stay * rate)

    def worth(request: Request) -> float:
        return 1.0 if money is None else request.payment / money

    arrived = np.array([request.id not in space.state.running for request in batch.requests])
    surplus = np.maximum(np.array([worth(request) for request in batch.requests]) - price, 0.0)
    others = sum(worth(request) for request in arrivals if not is_plain(racks, request))
    bound = others + surplus[arrived].sum() - price[~arrived & np.isfinite(price)].sum()

    shared = np.array([function.shared for function in racks.functions])[:, None]
    wanted = np.broadcast_to(units[:, :, None], batch.pool.shape)[batch.possible]
    demand = np.bincount(batch.pool[batch.possible], wanted, racks.setup.size).reshape(racks.setup.shape)
    capacity = np.array([function.capacity for function in racks.functions])[:, None]
    each = np.where(shared, np.maximum(np.minimum(capacity, demand), 1e-12), 1.0)
    margin = prices.pool * each - racks.fixed.T @ prices.room - upkeep * shared * stay.min()
    most = np.minimum(supply.most, demand / each)
    waking = np.minimum(most, supply.dormant)
    bound += (np.maximum(margin, 0) * waking + np.maximum(margin - racks.setup * rate, 0) * (most - waking)).sum()
    bound += (prices.pool * np.minimum(supply.spare, demand)).sum()
    for paid, amount in ((prices.room, supply.room), (prices.link, supply.bandwidth)):
        bound += paid[paid > 0] @ amount[paid > 0]
    return float(bound if money is not None else min(bound, others + np.isfinite(price[arrived]).sum()))


def _least_units(batch: Batch) -> Floats:
    """A split request need not round up at each rack, and one that repeats a function may reuse its own instance."""
    instances = np.maximum(1.0, batch.load / np.maximum(batch.of("capacity"), 1e-12))
    units: Floats = np.where(batch.splittable[:, None] & ~batch.shared, instances, batch.units) * batch.used
    for stage in range(1, len(batch.reaching)):
        repeated = (batch.function[:, :stage] == batch.function[:, stage, None]).any(axis=1)
        units[repeated & ~batch.shared[:, stage], stage] = 0.0
    return units
