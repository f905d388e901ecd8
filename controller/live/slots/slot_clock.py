"""Runs the slots of a live network."""

import logging
import time
from collections.abc import Sequence
from itertools import islice

from eventlet.semaphore import Semaphore

from controller.engine.slots import SlotResult, arrivals_by_slot
from controller.errors import ChainshiftError
from controller.live.devices.program_watch import ProgramWatch
from controller.live.events import EventLog
from controller.live.inbox import Inbox, Verdict, arriving
from controller.live.reconciler import Reconciler
from controller.live.sensing.elastic import Elastic
from controller.live.slots.planner import Planner
from controller.live.slots.slot_decision import SlotDecision, decide, hold_steady
from controller.live.slots.timed_events import TimedEvents
from controller.live.tasks import NetworkError, Notifier
from controller.model.infrastructure import Infrastructure
from controller.model.scenario import Demand, Scenario
from controller.state_folder.records import Decisions, Records, Rejection
from controller.state_folder.settings import ControllerSettings
from controller.steering.wiring import Addressing

_REJECTIONS_KEPT = 1000
_PLANS_BESIDE_CHANGES = 2
_log = logging.getLogger(__name__)


class SlotClock:
    def __init__(
        self,
        scenario: Scenario,
        settings: ControllerSettings,
        reconciler: Reconciler,
        inbox: Inbox,
        records: Records,
        events: EventLog,
        addressing: Addressing,
        programs: ProgramWatch,
        timed_events: TimedEvents,
    ) -> None:
        stored = records.paused()
        self.paused = settings.paused if stored is None else stored
        self.planner = Planner(scenario, settings.plan_seconds)
        self.elastic = Elastic(events)
        self.last_result: SlotResult | None = None
        self._scheduled, self._slot_seconds = arrivals_by_slot(scenario), settings.slot_seconds
        self._reconciler, self._inbox, self._records, self._events = reconciler, inbox, records, events
        self._addressing, self._programs, self._timed_events = addressing, programs, timed_events
        self._ticking = Semaphore()
        self._switched = Notifier()

    def run(self) -> None:
        due = time.monotonic() + self._slot_seconds
        while True:
            if self._switched.wait_for(lambda: self.paused, max(0.001, due - time.monotonic())):
                self._switched.wait_for(lambda: not self.paused)
                due = time.monotonic() + self._slot_seconds
                continue
            due = time.monotonic() + self._slot_seconds
            try:
                self.step()
            except Exception as error:
                _log.debug("the slot failed", exc_info=not isinstance(error, ChainshiftError))
                self._events.warn("slot_failed", f"the slot will be tried again: {error}")

    def set_paused(self, paused: bool) -> None:
        """Returns once no slot is under way, so that a paused controller holds still."""
        self._records.save_paused(paused)
        self.paused = paused
        self._switched.notify()
        with self._ticking:
            self._events.add("clock", "paused" if paused else "resumed", paused=paused)

    def step(self) -> SlotResult:
        with self._ticking:
            before, started = self._reconciler.decisions.run_state, time.monotonic()
            happened = self._timed_events.run(before.slot + 1)
            event_seconds = time.monotonic() - started
            result, apply_seconds = self._run_slot()
            apply_seconds += event_seconds
            result = self.last_result = result.following(happened, before)
            slot = result.run_state.slot
            details = {"plan_seconds": result.plan_seconds, "apply_seconds": apply_seconds, "gap": result.gap}
            lists = {"handovers": list(result.handovers), "violations": list(result.violations)}
            self._events.add("slot", f"slot {slot} is applied", logging.DEBUG, slot=slot, **details, **lists)
            return result

    def dry_run(self, demand: Demand) -> Verdict:
        """What the next slot would decide if nothing else changed."""
        slot, name = self._reconciler.decisions.run_state.slot + 1, demand.request.id
        others = [other for other in self._arrivals() if other.request.id != name]
        decision = self._decide(
            self._reconciler.decisions, self._reconciler.available, [*others, arriving(demand, slot)]
        )
        reason = decision.result.rejected.get(name)
        return Verdict(reason is None, slot, reason)

    def _run_slot(self) -> tuple[SlotResult, float]:
        """Plans without holding the turn, so that repairs need not wait, and plans again if one came in between."""
        reconciler = self._reconciler
        for _ in range(_PLANS_BESIDE_CHANGES):
            with reconciler.turn:
                reconciler.mend()
                decisions, available, arrivals = reconciler.decisions, reconciler.available, self._arrivals()
            decision = self._decide(decisions, available, arrivals)
            with reconciler.turn:
                reconciler.mend()
                still_wanted = self._arrivals()[: len(arrivals)] == arrivals
                if reconciler.decisions is decisions and reconciler.available is available and still_wanted:
                    return self._enact(decision, arrivals)
        with reconciler.turn:
            reconciler.mend()
            arrivals = self._arrivals()
            return self._enact(self._decide(reconciler.decisions, reconciler.available, arrivals), arrivals)

    def _arrivals(self) -> list[Demand]:
        slot = self._reconciler.decisions.run_state.slot + 1
        return self._scheduled.get(slot, []) + self._inbox.due(slot)

    def _decide(self, decisions: Decisions, available: Infrastructure, arrivals: Sequence[Demand]) -> SlotDecision:
        decisions = self.elastic.rerated(decisions)
        return decide(decisions, available, arrivals, self.planner, self._addressing, self._programs.anchors())

    def _enact(self, decision: SlotDecision, arrivals: Sequence[Demand]) -> tuple[SlotResult, float]:
        """Also gives the seconds that it took."""
        reconciler, started = self._reconciler, time.monotonic()
        before = reconciler.decisions.run_state
        if decision.failure:
            self._events.warn("policy_failed", f"the policy failed: {decision.failure}")
        try:
            self._commit(decision)
        except NetworkError as error:
            self._events.warn("slot_undone", f"the network did not follow the plan: {error}")
            reconciler.mend()
            reason = f"the network did not follow the plan ({error}); ask again"
            decision = hold_steady(reconciler.decisions, reconciler.available, arrivals, reason)
            self._commit(decision)
        result = decision.result
        slot = result.run_state.slot
        for name in before.demands.keys() - result.run_state.demands.keys():
            self._events.add("ended", f"{name} has ended", request=name)
        self.elastic.report(before.demands, result.run_state.demands)
        for name in result.admitted:
            self._events.add("admitted", f"{name} is admitted", request=name)
            self._inbox.answer(name, Verdict(True, slot))
        for name, reason in result.rejected.items():
            self._events.add("rejected", f"{name} is rejected: {reason}", request=name, reason=reason)
            self._inbox.answer(name, Verdict(False, slot, reason))
        return result, time.monotonic() - started

    def _commit(self, decision: SlotDecision) -> None:
        result, decisions = decision.result, self._reconciler.decisions
        decided = {*result.admitted, *result.rejected}
        rejections = {name: old for name, old in decisions.rejections.items() if name not in decided}
        rejections |= {name: Rejection(result.run_state.slot, reason) for name, reason in result.rejected.items()}
        latest = dict(islice(rejections.items(), max(0, len(rejections) - max(_REJECTIONS_KEPT, len(decided))), None))
        self._reconciler.commit(decisions.having(run_state=result.run_state, memory=decision.memory, rejections=latest))
