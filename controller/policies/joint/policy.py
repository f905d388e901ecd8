"""The slot, from top to bottom."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from pydantic import Field

from controller.model.request import Request
from controller.model.state import Plan, State
from controller.policies.base import Policy, PolicyOptions
from controller.policies.joint.admission.greedy import Queue
from controller.policies.joint.admission.regret import Regret
from controller.policies.joint.admission.rejections import reasons
from controller.policies.joint.admission.rounding import admit
from controller.policies.joint.continuity.rate_changes import follow_rates, restore_rates
from controller.policies.joint.continuity.reversion import take_back_handovers
from controller.policies.joint.core.effort import Deadline
from controller.policies.joint.core.gain import typical_worth
from controller.policies.joint.core.racks import Racks
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.exact.neighbourhoods import solve_small_parts
from controller.policies.joint.forecast.history import History
from controller.policies.joint.forecast.outlook import Outlook, look_ahead
from controller.policies.joint.local_search.descent import Changes, improve
from controller.policies.joint.parameters import Parameters
from controller.policies.joint.relaxation.lagrangian_bound import proven_gap
from controller.policies.joint.settlement.idle_instances import Past, settle

_MEMORY_VERSION = 1


class Joint(Policy):
    """Plans admission, placement, routing, migration and release together."""

    source = "this project: column generation, rounding, local search, and branch and bound"
    parameters = Parameters()

    class Options(PolicyOptions):
        time_limit: float | None = Field(
            None, gt=0, description="Seconds a slot after which it stops searching and completes the plan it has"
        )
        max_handovers: int | None = Field(
            None, ge=0, description="The most running requests a slot that it reroutes by its own choice"
        )

    options: Options

    def __init__(self, options: PolicyOptions | None = None, seed: int = 0) -> None:
        super().__init__(options, seed)
        self._racks: Racks | None = None
        self._fingerprint: int | None = None
        self._past: Past = {}
        self._history, self._outlook, self._regret = History(), Outlook(), Regret()

    def plan(self, state: State, arrivals: Sequence[Request]) -> Plan:
        clock, random = Deadline(self.options.time_limit), self.random(state.slot)
        space, rebuilt = self._open(state, arrivals)
        queue = Queue(space, arrivals, clock)

        changes = Changes(space, follow_rates(space, rebuilt, clock), rebuilt)
        space.is_late = queue.overtime.is_up
        self._outlook = look_ahead(space, arrivals, self._history, self._outlook, random, clock)
        admit(queue, random)
        take_back_handovers(space)
        improve(queue, changes, random)
        solve_small_parts(queue, changes)
        take_back_handovers(space)
        restore_rates(space)
        queue.last_call()
        self._regret.share_starts(queue)

        gap = proven_gap(space, arrivals, queue.prices, changes.mark, clock)
        rejected = reasons(queue)
        return Plan(settle(space, self._past), rejected, gap=gap)

    def _open(self, state: State, arrivals: Sequence[Request]) -> tuple[Workspace, bool]:
        """Also tells whether links or servers have changed since the last slot."""
        if self._racks is None or self._racks.infrastructure is not state.infrastructure:
            self._racks = Racks(state.infrastructure, self.parameters)
        rebuilt, self._fingerprint = self._fingerprint != self._racks.fingerprint, self._racks.fingerprint
        if rebuilt:
            self._outlook = Outlook()
        space = Workspace(state, self._racks, self.options.max_handovers)
        if arrivals:
            space.money = typical_worth(space, arrivals)
        return space, rebuilt

    def remember(self) -> Any:
        return {
            "version": _MEMORY_VERSION,
            "infrastructure": self._fingerprint,
            "needs": dict(self._past),
            "history": dict(vars(self._history)),
            "outlook": dict(vars(self._outlook)),
            "regret": asdict(self._regret),
        }

    def recall(self, memory: Any) -> None:
        """Memory of another version is dropped: the planner only has to learn again."""
        if isinstance(memory, dict) and memory.get("version") == _MEMORY_VERSION:
            self._fingerprint, self._past = memory["infrastructure"], dict(memory["needs"])
            self._history, self._outlook = History(**memory["history"]), Outlook(**memory["outlook"])
            self._regret = Regret(**memory.get("regret", {}))
