"""A sample of recent arrivals, from which later ones are guessed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from controller.model.request import Request
from controller.policies.joint.core.paths import Floats
from controller.policies.joint.core.racks import Racks
from controller.policies.joint.parameters import Parameters
from controller.policies.joint.relaxation.batch import is_plain


@dataclass
class History:
    """Plain data. `slots` has a record for each recent slot with arrivals: the slot, their number, and some of them."""

    slots: list[Any] = field(default_factory=list)
    began: int | None = None

    def observe(self, racks: Racks, slot: int, arrivals: Sequence[Request], random: np.random.Generator) -> None:
        """Only requests that end are a guide to later ones, because only their room comes back."""
        passing = [request for request in arrivals if request.duration is not None and is_plain(racks, request)]
        oldest, most = slot - racks.parameters.history_slots, racks.parameters.history_size
        if passing:
            sample = [_record(passing[at]) for at in np.sort(random.permutation(len(passing))[: most // 5]).tolist()]
            self.slots = [*self.slots, [slot, len(passing), sample]]
            self.began = slot if self.began is None else self.began
        while self.slots and (self.slots[0][0] <= oldest or sum(len(kept) for *_, kept in self.slots) > most):
            self.began, self.slots = self.slots[0][0] + 1, self.slots[1:]

    def forget_before_a_fall(self, slot: int, parameters: Parameters) -> bool:
        """Once the demand for some function, or from some node, has clearly fallen, what came before is no guide."""
        if self.began is None or not self.slots:
            return False
        volumes, variance = self._volumes()
        share = np.array([[(slot - at) / (slot + 1 - self.began)] for at, _, _ in self.slots])
        expected = share * volumes.sum(axis=0)
        lacking = expected - (volumes.sum(axis=0) - volumes.cumsum(axis=0))
        deviations = lacking / np.sqrt(share * variance + 1e-9) * (lacking > parameters.least_fall * expected)
        if deviations.max() < parameters.fall_deviations:
            return False
        last = int(deviations.max(axis=1).argmax())
        self.began, self.slots = self.slots[last][0] + 1, self.slots[last + 1 :]
        return True

    def rate(self, slot: int, least: int) -> float:
        """Arrivals a slot, or 0 if too few were seen. The busiest slot is left out, so a burst is not a stream."""
        counts = [count for _, count, _ in self.slots]
        if self.began is None or len(counts) < 2 or sum(counts) - max(counts) < least / 2 or sum(counts) < least:
            return 0.0
        return float(sum(counts) - max(counts)) / (slot - self.began)

    def sample(self, racks: Racks) -> list[Request]:
        """Without those whose ends or functions are gone."""
        nodes, functions = racks.infrastructure.network.index, racks.infrastructure.functions
        return [
            request
            for *_, kept in self.slots
            for request in map(_request, kept)
            if request.source in nodes
            and (request.destination is None or request.destination in nodes)
            and all(name in functions for name in request.chain)
        ]

    def _volumes(self) -> tuple[Floats, Floats]:
        """Rate times duration, by slot and kind of demand, and each kind's variance if arrivals are Poisson."""
        kinds: dict[object, int] = {}
        rows, columns, amounts = [], [], []
        for row, (_, count, kept) in enumerate(self.slots):
            for source, _, rate, chain, _, duration, *_ in kept:
                columns += [kinds.setdefault(kind, len(kinds)) for kind in (None, (source,), *chain)]
                rows += [row] * (2 + len(chain))
                amounts += [rate * duration * count / len(kept)] * (2 + len(chain))
        volumes = np.zeros((len(self.slots), len(kinds)))
        np.add.at(volumes, (rows, columns), amounts)
        return volumes, np.bincount(columns, np.square(amounts)).astype(float)


def _record(request: Request) -> list[Any]:
    bound = request.max_delay if math.isfinite(request.max_delay) else None
    ends = [request.source, request.destination]
    return [*ends, request.rate, list(request.chain), bound, request.duration, request.payment, request.splittable]


def _request(record: list[Any]) -> Request:
    source, destination, rate, chain, bound, duration, payment, splittable = record
    bound = math.inf if bound is None else bound
    return Request("", source, destination, rate, tuple(chain), bound, 0, duration, payment, splittable)
