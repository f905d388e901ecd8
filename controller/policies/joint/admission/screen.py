"""Rules out hopeless requests in one sweep, which spares a search for each."""

import numpy as np

from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.relaxation.master import Relaxation
from controller.policies.joint.relaxation.supply import supply_now


def screen(space: Workspace, relaxation: Relaxation) -> tuple[set[str], set[str]]:
    """The requests with a function that has no room in reach, and those that have room but cost too much there."""
    batch, terms, racks, supply = relaxation.batch, relaxation.terms, space.racks, supply_now(space, steered=False)
    each = np.array([function.capacity if function.shared else 1.0 for function in racks.functions])[:, None]
    room = supply.spare + np.minimum(each, 1e100) * np.minimum(supply.most, 1e100)
    near = batch.slack[:, None] >= (racks.delay[:, batch.source] + racks.delay[:, batch.destination]).T
    gaps = np.where(room > supply.spare, np.minimum(each, 1e100), 0.0)
    for name, (_, function, server) in space.instances.items():
        pool = racks.row[function], racks.rack_of[server]
        gaps[pool] = max(gaps[pool], each.item(pool[0]) - space.usage.load(name))
    undivided = batch.shared & (batch.instances == 1) & ~batch.splittable[:, None]
    blocked = np.zeros(len(batch), dtype=bool)
    for stage in range(len(batch.reaching)):
        rows = batch.function[:, stage]
        usable = np.where(undivided[:, stage, None], gaps[rows], room[rows]) * near
        most = np.where(batch.splittable, usable.sum(axis=1), usable.max(axis=1))
        repeated = (batch.function[:, :stage] == batch.function[:, stage, None]).any(axis=1)
        blocked |= (most < batch.units[:, stage] - 1e-6) & ~repeated
    dear = np.zeros(len(batch), dtype=bool)
    # A shortlist may not decide a rejection, and neither may a start that a migration could spare.
    if (space.paid or terms.rent is not None) and batch.choices.shape[1] == len(racks):
        setup = np.where(supply.spare + supply.dormant > 0, 0.0, racks.setup / terms.money)
        setup[[racks.row[function] for function in space.idle_migrants]] = 0.0
        prices = relaxation.own_price.copy()
        prices[:, 0] += setup.ravel()[batch.pool[:, 0]]
        prices[room.ravel()[batch.pool] <= 0] = np.inf
        least = batch.least_price(prices, batch.cost, terms.stay / terms.money)
        dear = ~blocked & np.isfinite(least) & (least > terms.worth)
    return (
        {batch.requests[at].id for at in np.flatnonzero(blocked)},
        {batch.requests[at].id for at in np.flatnonzero(dear)},
    )
