"""What room will be worth in later slots, and which layout suits them, if arrivals go on as they have."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.model.request import Request
from controller.policies.joint.core.effort import Deadline
from controller.policies.joint.core.gain import typical_worth
from controller.policies.joint.core.paths import Floats
from controller.policies.joint.core.workspace import Guidance, Workspace
from controller.policies.joint.forecast.history import History
from controller.policies.joint.layout.dive import dive, fix
from controller.policies.joint.layout.exchange import exchange
from controller.policies.joint.relaxation.batch import Batch, is_plain
from controller.policies.joint.relaxation.master import Relaxation, Terms
from controller.policies.joint.relaxation.supply import supply_afresh
from controller.policies.joint.router.strands import route


@dataclass
class Outlook:
    """Plain data. Tables are by function and rack. There is no `rent` unless recent demand exceeds the supply.

    `rent` is in money where the objective is profit, and in requests otherwise. `due` is the slot of the next refresh.
    """

    due: int = 0
    rent: list[list[float]] | None = None
    quota: list[list[int]] | None = None

    def guidance(self, space: Workspace) -> Guidance:
        racks = space.racks
        if self.rent is None:
            return Guidance(racks.paths)
        quota = {
            (function.name, rack): count
            for function, counts in zip(racks.functions, self.quota or (), strict=False)
            for rack, count in enumerate(counts)
            if function.shared
        }
        rent = np.array(self.rent) * (1.0 if space.paid else space.money)
        return Guidance(racks.paths, rent=rent, quota=quota or None)

    def refreshed(self, space: Workspace, history: History, random: np.random.Generator, clock: Deadline) -> "Outlook":
        """Solves the relaxation for a steady stream of requests like the recent ones."""
        slot, rate = space.state.slot, history.rate(space.state.slot, space.parameters.least_history)
        if not rate or not len(space.racks):
            return Outlook()
        if slot < self.due or clock.is_up():
            return self
        due = slot + min(space.parameters.longest_pause, 1 + (slot - (history.began or 0)) // 3)
        relaxation = self._steady_state(space, history, rate, clock)
        if relaxation is None:
            return Outlook(due)
        relaxation.solve(12)
        if not relaxation.turns_away():
            return Outlook(due)
        quota = None
        if (relaxation.shared & (relaxation.most > 0)).any():
            quota = self._layout(relaxation, random)
        rent = relaxation.prices().pool / relaxation.terms.slots
        if quota is not None:
            # A closed pool's price only has to keep traffic out, so it says nothing.
            usual = (rent * quota).sum(axis=1, keepdims=True) / np.maximum(1, quota.sum(axis=1, keepdims=True))
            shared = np.array([function.shared for function in space.racks.functions])[:, None]
            rent = np.where(shared & (quota == 0), usual, rent)
        if space.paid:
            rent *= relaxation.terms.money
        if self.rent is not None:
            rent = (rent + np.array(self.rent)) / 2
        return (
            self
            if clock.is_up()
            else Outlook(due, rent.tolist(), None if quota is None else quota.astype(int).tolist())
        )

    def _layout(self, relaxation: Relaxation, random: np.random.Generator) -> Floats:
        """Starts from the last layout, if there is one. Counts the instances that may not stop, too."""
        held, walks = relaxation.supply.held, relaxation.parameters.forecast_walks
        if self.quota is None:
            counts = exchange(relaxation, dive(relaxation), random, walks // 2)
        else:
            kept = np.minimum(relaxation.supply.dormant.ravel()[relaxation.pools], relaxation.most)
            counts = exchange(relaxation, kept * relaxation.shared, random, walks)
        fix(relaxation, counts)
        relaxation.solve(8)
        quota = held.copy()
        quota.ravel()[relaxation.pools] += counts
        return quota

    def _steady_state(self, space: Workspace, history: History, rate: float, clock: Deadline) -> Relaxation | None:
        """The sample arrives over `span` slots, beside the running requests that have no end."""
        racks, sample = space.racks, history.sample(space.racks)
        if not sample:
            return None
        standing = [one for one in space.state.running.values() if one.duration is None and is_plain(racks, one)]
        batch, money = Batch(racks, sample + standing[: space.parameters.history_size]), typical_worth(space, sample)
        if not batch.possible.any():
            return None
        span, supply = len(sample) / rate, supply_afresh(space)
        passing = np.array([request.duration is not None for request in batch.requests])
        stay = np.array([request.duration or span for request in batch.requests], dtype=float)
        worth = np.where(passing, [one.payment / money if space.paid else 1.0 for one in batch.requests], 10 * span)
        setup = np.zeros(racks.setup.shape)
        if self.quota is not None:
            shared = np.array([function.shared for function in racks.functions])
            supply.dormant[shared] = np.maximum(np.array(self.quota) - supply.held, 0)[shared]
            setup[shared] = space.parameters.upheaval * len(sample) * money
        occupancy = np.where(passing, space.parameters.swing * stay / span, 1.0)
        return Relaxation(batch, Terms(worth, money, stay, occupancy, span, setup), supply, clock)


def look_ahead(
    space: Workspace,
    arrivals: Sequence[Request],
    history: History,
    outlook: Outlook,
    random: np.random.Generator,
    clock: Deadline,
) -> Outlook:
    """Steers the workspace by the outlook that it returns. It takes at most a third of the time limit."""
    if arrivals and space.infrastructure.objective != "cost":
        history.observe(space.racks, space.state.slot, arrivals, random)
        if history.forget_before_a_fall(space.state.slot, space.parameters):
            outlook = Outlook()
        outlook = outlook.refreshed(space, history, random, clock.scaled(1 / 3))
        space.guidance = outlook.guidance(space)
        _close_surplus(space)
    return outlook


def _close_surplus(space: Workspace) -> None:
    """Instances that stand where the layout wants others take no more traffic, and their users leave if all can."""
    quota, users = space.guidance.quota or {}, space.usage.users
    wanting = {rack for (function, rack), count in quota.items() if len(space.busy[function, rack]) < count}
    closed: list[str] = []
    for pool, count in quota.items():
        free = sorted((name for name in space.busy[pool] if space.can_change(name)), key=space.usage.load)
        closed += free[: max(0, len(space.busy[pool]) - count)] if pool[1] in wanting else ()
    space.guidance = replace(space.guidance, closed=set(closed))
    for instance in sorted(closed, key=lambda name: len(users[name])):
        mark, names = space.mark(), list(users.get(instance, ()))
        is_cheap = space.infrastructure.handover_cost * len(names) <= space.money
        if is_cheap and all(map(space.may_reroute, names)) and space.has_room_to_hand_over(names):
            for name in names:
                space.take_route(name)
            if not all(route(space, space.requests[name]) for name in names):
                space.undo(mark)
