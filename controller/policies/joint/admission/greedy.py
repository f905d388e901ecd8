"""Admits arrivals one by one, the most promising first."""

from collections.abc import Sequence

import numpy as np

from controller.model.request import Request
from controller.policies.joint.admission.screen import screen
from controller.policies.joint.core.effort import Budget, Deadline
from controller.policies.joint.core.gain import gain_since
from controller.policies.joint.core.paths import Paths
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.relaxation.master import Prices, Relaxation
from controller.policies.joint.router.strands import route


class Queue:
    """A slot's arrivals. `too_dear` are those that fit but are not worth their price, and `tried` had a full search.

    The relaxation, if there is one, gives each a `promise` that orders them: its surplus, and its share served.
    """

    def __init__(self, space: Workspace, arrivals: Sequence[Request], clock: Deadline) -> None:
        self.space, self.arrivals, self.clock = space, arrivals, clock
        self.overtime = clock.scaled(space.parameters.overtime)
        self._grace: Budget | None = None
        self.too_dear: set[str] = set()
        self.tried: set[str] = set()
        self.relaxation: Relaxation | None = None
        self.prices: Prices | None = None
        self.promise: dict[str, float] = {}

    def waiting(self) -> list[Request]:
        """By promise, and else by worth for their size."""
        promise, worth = self.promise, self.space.worth
        return sorted(
            (request for request in self.arrivals if request.id not in self.space.routes),
            key=lambda one: (-promise.get(one.id, 0.0), (1e-9 + one.rate * len(one.chain)) / (1e-9 + worth(one))),
        )

    def too_dear_requests(self) -> list[Request]:
        return [request for request in self.waiting() if request.id in self.too_dear] if self.too_dear else []

    def admit(self, request: Request, thorough: bool = False) -> None:
        """If it fits and is worth its price."""
        space, mark, given_up = self.space, self.space.mark(), self.space.searches_given_up
        self.tried.add(request.id)
        self.too_dear.discard(request.id)
        if not route(space, request, thorough):
            if space.searches_given_up > given_up:
                self.tried.discard(request.id)
        elif (space.paid or space.guidance.rent is not None) and gain_since(space, mark) < 0:
            self.too_dear.add(request.id)
            space.undo(mark)

    def fill(self, thorough: bool = False) -> None:
        space, waiting, step = self.space, self.waiting(), self.space.parameters.screen_after
        no_room: set[str] = set()
        too_dear: set[str] = set()
        screened_at = None
        for count, request in enumerate(waiting):
            if self._is_too_late():
                return
            is_time = 0 < step < len(waiting) - count and (count in (step, 8 * step) or count % (32 * step) == 0)
            if is_time and self.relaxation is not None and len(space.routes) != screened_at:
                (no_room, too_dear), screened_at = screen(space, self.relaxation), len(space.routes)
            if request.id not in no_room and request.id not in too_dear:
                self.admit(request, thorough and not self.clock.is_up())
                continue
            self.tried.add(request.id)
            (self.too_dear.add if request.id in too_dear else self.too_dear.discard)(request.id)

    def fill_with_tolls(self) -> None:
        """A link's toll grows exponentially with its load, as in online routing after Awerbuch, Azar and Plotkin."""
        space, parameters, links = self.space, self.space.parameters, self.space.racks.links
        waiting, limited = self.waiting(), np.isfinite(links.bandwidth)
        volume = max(1e-9, float(np.mean([request.rate * space.stay(request) for request in waiting])))
        for start in range(0, len(waiting), parameters.toll_period):
            fullness = np.zeros(len(limited))
            fullness[limited] = 1 - links.spare(space.usage.carried)[limited] / links.bandwidth[limited].clip(min=1e-9)
            tolls = limited * parameters.congestion_toll * parameters.congestion_base**fullness * space.money / volume
            with space.steered(paths=Paths(links, links.cost + tolls)):
                for request in waiting[start : start + parameters.toll_period]:
                    if self.overtime.is_up():
                        return
                    self.admit(request)

    def last_call(self) -> None:
        """Whatever is still waiting after this has had a search of all racks, on the plan as it finally is."""
        space = self.space
        self.fill(thorough=True)
        for request in self.waiting() if space.guidance.closed or space.guidance.quota else ():
            mark = space.mark()
            with space.steered(closed=(), quota=None):
                if request.id not in self.too_dear and not self.overtime.is_up() and route(space, request):
                    self.too_dear.add(request.id)
            space.undo(mark)

    def _is_too_late(self) -> bool:
        """A little counted work is granted whatever the time, so that even a tiny limit admits a small slot."""
        if self._grace is None and self.overtime.is_up():
            self._grace = Budget(self.space, self.space.parameters.grace_work, Deadline())
        return self._grace is not None and self._grace.is_spent()
