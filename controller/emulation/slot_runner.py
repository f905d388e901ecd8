"""Steps a paused lab through a scenario's slots in real time, with its traffic."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from controller.client.rest import Client
from controller.emulation.gauges import Cores, busy_seconds, load_rows, machine_drops, read_gauges
from controller.emulation.measurements import LoadRow, MoveRow, SlotRow
from controller.emulation.request_traffic import RequestTraffic
from controller.engine.run_state import RunState, Totals
from controller.engine.slots import SlotResult, arrivals_by_slot
from controller.engine.trace import deployment_from
from controller.errors import ChainshiftError
from controller.live.updates.move_report import Move
from controller.model.scenario import Scenario
from controller.model.timed_event import TimedEvent

Event = Mapping[str, Any]

# However long a slot takes to decide, its deployment carries traffic for this share of a slot.
_LEAST_STEADY_SHARE = 1 / 4
_MOST_LAG_SECONDS = 0.1
# An agent's socket holds seconds of traffic, so one that cannot keep up delays packets long before it drops any.
_MOST_AGENT_SHARE = 0.8
_NOTED = ("timed_event", "slot_undone", "move_failed", "repair_failed", "server_down", "switch_disconnected")


class _Timing(NamedTuple):
    """`turnover` is the time from the start of a slot until its traffic ran. `dropped` is what the lab itself lost.

    The agents of the `saturated` servers were busy nearly all the time. Handovers that were `queued` had to cross a
    network that the policy had overloaded, so the time to apply them is its doing.
    """

    seconds: float
    plan_seconds: float
    apply_seconds: float
    cpu_busy: float
    turnover: float
    dropped: int
    saturated: Sequence[str]
    queued: bool
    notes: str


class SlotRunner:
    """`undone` has the slots whose plan the network did not follow. From then on, a simulation may differ."""

    def __init__(self, scenario: Scenario, slot_seconds: float, client: Client, sending: RequestTraffic) -> None:
        self.loads: list[LoadRow] = []
        self.moves: list[MoveRow] = []
        self.undone: list[int] = []
        self._scenario, self._slot_seconds, self._client, self._sending = scenario, slot_seconds, client, sending
        self._demands = {demand.request.id: demand for demand in scenario.demands}
        self._arrivals = arrivals_by_slot(scenario)
        self._timings: list[_Timing] = []
        self._last_event = 0

    def run(self, on_slot: Callable[[int], None]) -> Iterator[SlotResult]:
        """Slot 0 is in place already."""
        cores, least_steady = Cores(), _LEAST_STEADY_SHARE * self._slot_seconds
        dropped, counting_seconds, was_overloaded = 0, 0.0, False
        for slot in range(self._scenario.slots):
            began = time.monotonic()
            if slot:
                self._sending.leave_for(slot)
                self._client.post("clock", "step")
            status = self._client.get("status")
            run_state = self._run_state(slot, status)
            self._sending.follow(run_state, {request["id"]: request for request in status["requests"]}, least_steady)
            steady, used = time.monotonic(), busy_seconds(status["agent_pids"])
            first = read_gauges(self._client)
            reading_seconds, events = time.monotonic() - steady, self._new_events()
            details = self._take_events(slot, events)
            yield self._result(run_state, status["rejected"], details, events)
            on_slot(slot)
            last_reading = began + self._slot_seconds - reading_seconds - counting_seconds
            _sleep_until(max(last_reading, first.links_read + least_steady))
            saturated = _saturated(used, busy_seconds(status["agent_pids"]), time.monotonic() - steady)
            self.loads += load_rows(self._scenario, run_state, first, read_gauges(self._client))
            counting, dropped_before = time.monotonic(), dropped
            dropped = machine_drops(self._client)
            counting_seconds = time.monotonic() - counting
            _sleep_until(began + self._slot_seconds)
            seconds = time.monotonic() - began, details["plan_seconds"], details["apply_seconds"]
            notes = "; ".join(event["text"] for event in events if event["kind"] in _NOTED)
            queued, was_overloaded = was_overloaded and bool(details["handovers"]), bool(details["violations"])
            troubles = dropped - dropped_before, saturated, queued
            self._timings.append(_Timing(*seconds, cores.busy_share(), steady - began, *troubles, notes))

    def slot_rows(self) -> Iterator[SlotRow]:
        """Once all packets are counted."""
        for slot, timing in enumerate(self._timings):
            counts, (planned, routed) = self._sending.counts[slot], self._sending.planned_delays[slot]
            yield SlotRow(
                slot,
                seconds=round(timing.seconds, 3),
                plan_seconds=round(timing.plan_seconds, 4),
                apply_seconds=round(timing.apply_seconds, 4),
                cpu_busy=timing.cpu_busy,
                sent=counts.sent,
                lost=counts.sent - counts.received,
                planned_delay=round(planned / routed, 3) if routed else None,
                measured_delay=round(counts.delay_sum / counts.received, 3) if counts.received else None,
                late="; ".join(self._lateness(slot, timing)),
                notes=timing.notes,
            )

    def _lateness(self, slot: int, timing: _Timing) -> Iterator[str]:
        if timing.turnover - timing.queued * timing.apply_seconds > (1 - _LEAST_STEADY_SHARE) * self._slot_seconds:
            yield f"it took {timing.turnover:.2f} s to begin, of which the policy took {timing.plan_seconds:.2f} s"
        if (lag := self._sending.counts[slot].lag) > _MOST_LAG_SECONDS:
            yield f"the generators fell {lag:.2f} s behind"
        if timing.dropped:
            yield f"the lab dropped {timing.dropped:,} packets that it could not read in time"
        if timing.saturated:
            yield f"the agent of {', '.join(timing.saturated)} was saturated"

    def _run_state(self, slot: int, status: Mapping[str, Any]) -> RunState:
        running = [request["id"] for request in status["requests"]]
        if status["slot"] != slot or not status["paused"] or not self._demands.keys() >= set(running):
            raise ChainshiftError("somebody else has worked the clock or added a request; only watch an emulation")
        totals = Totals(**{key: value for key, value in status["totals"].items() if key in Totals.__slots__})
        demands = {name: self._demands[name] for name in running}
        return RunState(slot, deployment_from(status, running), demands, totals=totals)

    def _new_events(self) -> list[Event]:
        events: list[Event] = []
        while True:
            page = self._client.get("events", after=self._last_event, limit=2000)
            events += page["items"]
            self._last_event = events[-1]["number"] if events else self._last_event
            if page["next"] is None:
                return events

    def _take_events(self, slot: int, events: Sequence[Event]) -> Mapping[str, Any]:
        """Gives the details of the slot's own event."""
        for event in events:
            if event["kind"] == "policy_failed":
                raise ChainshiftError(f"in slot {slot}, {event['text']}")
            if event["kind"] == "slot_undone":
                self.undone.append(slot)
            elif event["kind"] == "move_finished":
                move = Move.model_validate(event["details"])
                figures = len(move.requests), move.duration_ms, move.pause_ms, move.packets_buffered
                self.moves.append(MoveRow(slot, move.subject(), move.mode, *figures))
        if not (own := [event["details"] for event in events if event["kind"] == "slot"]):
            raise ChainshiftError(f"the controller died in slot {slot}")
        details: Mapping[str, Any] = own[-1]
        return details

    def _result(
        self, run_state: RunState, reasons: Mapping[str, str], details: Mapping[str, Any], events: Sequence[Event]
    ) -> SlotResult:
        arrivals = [demand.request.id for demand in self._arrivals.get(run_state.slot, ())]
        timed = (event["details"] for event in events if event["kind"] == "timed_event")
        return SlotResult(
            run_state,
            [name for name in arrivals if name not in reasons],
            {name: reasons[name] for name in arrivals if name in reasons},
            **{key: details[key] for key in ("plan_seconds", "violations", "gap", "handovers")},
            events=[TimedEvent(**{**each, "names": tuple(each["names"])}) for each in timed],
        )


def _saturated(before: Mapping[str, float], after: Mapping[str, float], seconds: float) -> list[str]:
    """In a very short slot, answering the controller would look like saturation."""
    most = max(_MOST_AGENT_SHARE * seconds, _MOST_LAG_SECONDS)
    return [server for server, used in after.items() if used - before.get(server, used) > most]


def _sleep_until(moment: float) -> None:
    time.sleep(max(0.0, moment - time.monotonic()))
