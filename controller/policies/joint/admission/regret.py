"""Shares a set-up among requests that are each too dear alone, and across slots by the rule of ski rental.

If they cannot pay for the start between them either, they are rejected, and what they would have earned is credited to
that pool. Once the credit covers what later ones cannot, the instance starts. So no more is risked than was forgone.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from controller.model.request import Request
from controller.policies.joint.admission.greedy import Queue
from controller.policies.joint.core.gain import gain_since, keep_if_it_gains
from controller.policies.joint.core.paths import Floats
from controller.policies.joint.core.racks import Racks
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.router.strands import route


@dataclass
class Regret:
    """Plain data. `credit` has a function, a rack's first server and an amount in each entry."""

    credit: list[tuple[str, str, float]] = field(default_factory=list)

    def share_starts(self, queue: Queue) -> None:
        """A start spends its price of the credit, which also wears off by what a waiting instance would have cost."""
        space, racks, tries = queue.space, queue.space.racks, queue.space.parameters.shared_starts
        if not space.paid:
            return
        served, waiting, earned = len(space.routes), queue.too_dear_requests(), np.zeros(racks.setup.shape)
        credit = (self._table(racks) - _start_prices(space, space.instances)).clip(min=0.0)
        while waiting and tries and not queue.clock.is_up():
            mark, first = space.mark(), waiting.pop(0)
            prices = _start_for(space, first, credit)
            if prices.any() and gain_since(space, mark) + prices.sum() > 0:
                _join(space, waiting, {racks.functions[row].name for row in prices.nonzero()[0]})
            waiting, gain = [one for one in waiting if one.id not in space.routes], gain_since(space, mark)
            if gain + np.minimum(credit, prices).sum() > 0:
                credit = (credit - prices).clip(min=0.0)
            else:
                space.undo(mark)
                earned += max(0.0, gain + prices.sum()) * prices / (prices.sum() or 1.0)
                tries -= 1
        if len(space.routes) > served:
            queue.last_call()
        credit = credit * (1 - 1 / space.parameters.remembered_slots) + np.where(earned > 0, earned, -racks.running)
        self.credit = [
            (racks.functions[row].name, racks.servers[rack][0], credit.item(row, rack))
            for row, rack in np.argwhere(credit > 0).tolist()
        ]

    def _table(self, racks: Racks) -> Floats:
        table = np.zeros(racks.setup.shape)
        for function, server, amount in self.credit:
            if function in racks.row and server in racks.rack_of:
                table[racks.row[function], racks.rack_of[server]] = amount
        return table


def _start_for(space: Workspace, request: Request, credit: Floats) -> Floats:
    """Routes it, by preference where there is credit, and gives the full prices of the starts that this takes."""
    with space.steered(setup=(space.racks.setup - credit).clip(min=0.0)):
        route(space, request)
    heads = {segment.head: None for segment in space.routes.get(request.id, ()) if segment.head}
    return _start_prices(space, (name for name in heads if len(space.usage.users[name]) == 1))


def _join(space: Workspace, waiting: list[Request], started: set[str]) -> None:
    """Admits those that gain now that these functions run."""
    in_vain = 0
    for request in (one for one in waiting if not started.isdisjoint(one.chain)):
        if in_vain >= space.parameters.joining_patience:
            return
        mark = space.mark()
        in_vain = 0 if keep_if_it_gains(space, mark, route(space, request)) else in_vain + 1


def _start_prices(space: Workspace, instances: Iterable[str]) -> Floats:
    """Of those that this slot starts or migrates, by function and rack."""
    prices = np.zeros(space.racks.setup.shape)
    for name, function, server in map(space.known.__getitem__, instances):
        if name not in space.existing:
            price = space.start_price(function, server, space.origins.get(name))
            prices[space.racks.row[function], space.racks.rack_of[server]] += price
    return prices
