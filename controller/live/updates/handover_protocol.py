"""Leads requests from their lanes to their next ones. docs/migration.md tells the procedure and what it promises."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from controller.engine.store import StoreError
from controller.errors import ChainshiftError
from controller.live.devices.data_plane import DataPlane
from controller.live.devices.program_watch import has_process
from controller.live.tasks import NetworkError, in_background, together
from controller.steering.handover_plan import plan_handover, reply_cut_lag
from controller.steering.lanes import Lane
from controller.steering.steered_request import Mode, Phase, SteeredRequest
from vnf_agents.wire.messages import Command, Copy, Cut, Progress, Review, StopMarkers

_COPY_PATIENCE = 120.0
_CUT_PATIENCE = 4.0
# A process is dumped, sent and restored within the cut.
_PROCESS_CUT_PATIENCE = 60.0
_REPAIR_INTERVAL = 0.25
_TAP_ROUNDS = 50
# Open vSwitch drops a cache entry after 10 idle seconds, and a cut needs those that the probes made.
_PROBE_LIFETIME = 4.0
# Cutting many requests at once would make each wait for all the others' state.
_CUTS_AT_ONCE = 4


class HandoverProtocol:
    """All the steered requests move, or all are rolled back. They share one mode, and all have copies or none.

    `meanwhile` repairs other requests while state is copied, which is the only step that may take long.
    """

    def __init__(
        self, data_plane: DataPlane, steered_requests: Sequence[SteeredRequest], meanwhile: Callable[[], None]
    ) -> None:
        self._data_plane, self._steered_requests, self._meanwhile = data_plane, steered_requests, meanwhile
        self._orderly = steered_requests[0].mode is Mode.ORDERLY
        self._lanes = [lane for steered in steered_requests for lane in steered.lanes]
        self._next_lanes = [lane for steered in steered_requests for lane in steered.next_lanes]
        self._needed = self._lanes + self._next_lanes if self._orderly else []
        self._probed_at = -math.inf
        self._plans = {steered.request: plan_handover(steered) for steered in steered_requests}

    def run(self) -> list[Progress]:
        try:
            self._enter(Phase.PREPARED)
            self._beside_repairs(self._copy)
            if self._orderly:
                self._probe_next_lanes()
                self._enter(Phase.TAPPED)
                self._wait_for_taps()
                if self._data_plane.wiring.kernel_datapath and self._steered_requests[0].copies:
                    # A busy switch answers a change of rules, such as the tap, by dropping its quiet cache entries.
                    self._probed_at = -math.inf
        except ChainshiftError:
            self._roll_back()
            raise
        return self._cut_over()

    def resume(self) -> None:
        """After a restart: undoes what was not cut yet, and finishes what was."""
        phase = self._steered_requests[0].phase
        if phase is Phase.FLIPPED:
            self._clean_up()
        elif phase is Phase.CUT:
            self._cut_over()
        elif phase is Phase.TAPPED and not self._steered_requests[0].copies:
            # The packets since the tap are on the new lanes alone.
            try:
                self._wait_for_taps()
            except ChainshiftError:
                self._roll_back()
                raise
            self._cut_over()
        else:
            self._roll_back()

    def _cut_over(self) -> list[Progress]:
        progress = []
        try:
            if any(plan.specs for plan in self._plans.values()):
                self._enter(Phase.CUT)
                for start in range(0, len(self._steered_requests), _CUTS_AT_ONCE):
                    if self._orderly and time.monotonic() > self._probed_at + _PROBE_LIFETIME:
                        self._probe_next_lanes()
                    progress += self._cut(self._steered_requests[start : start + _CUTS_AT_ONCE])
            # The commit point: from here on the new lanes own the request.
            self._data_plane.records.save_steered_requests(self._in_phase(Phase.FLIPPED))
        except ChainshiftError:
            self._roll_back()
            raise
        self._clean_up()
        return progress

    def _enter(self, phase: Phase) -> None:
        self._data_plane.steer(self._in_phase(phase))

    def _in_phase(self, phase: Phase) -> list[SteeredRequest]:
        return [steered.in_phase(phase) for steered in self._steered_requests]

    def _beside_repairs(self, task: Callable[[], None]) -> None:
        data_plane = self._data_plane
        done, failures = in_background(task, data_plane.changed.notify), data_plane.failures()

        def has_news() -> bool:
            return done.has_outcome or data_plane.failures() != failures

        while not done.has_outcome:
            data_plane.changed.wait_for(has_news, _REPAIR_INTERVAL)
            failures = data_plane.failures()
            # A failure of its own lanes ends the handover, and the repair then starts from where that leaves things.
            if not done.has_outcome and not data_plane.failed_parts(self._needed):
                self._meanwhile()
        done.wait()

    def _copy(self) -> None:
        if self._steered_requests[0].mode is Mode.RESTORE:
            self._restore()
        self._ask_all(self._steered_requests, lambda steered: Copy(steered.request), _COPY_PATIENCE)

    def _restore(self) -> None:
        agent_manager = self._data_plane.agent_manager
        restored = [
            agent_manager.links[target].ask(restore)
            for steered in self._steered_requests
            for (position, origin, target), buckets in steered.transfers().items()
            for restore in agent_manager.checkpoints.restoring(steered.request, position, origin, buckets)
        ]
        for promise in restored:
            # A stage that cannot take its checkpoint starts empty, which is better than no route.
            with suppress(NetworkError):
                promise.wait(_COPY_PATIENCE)

    def _wait_for_taps(self) -> None:
        self._probe(self._lanes)
        self._wait_until_none_comes(lambda progress: progress.untapped)

    def _wait_until_none_comes(self, packets: Callable[[Progress], int]) -> None:
        """A barrier does not empty a switch's cache. A probe of the old lanes with no such packet shows it has."""

        def counts() -> list[int]:
            return list(map(packets, self._ask_all(self._steered_requests, lambda steered: Review(steered.request))))

        latest = counts()
        for _ in range(_TAP_ROUNDS):
            self._probe(self._lanes)
            before, latest = latest, counts()
            if latest == before:
                return
        raise NetworkError("a switch keeps sending packets by a rule that it has confirmed is gone")

    def _cut(self, steered_requests: Sequence[SteeredRequest]) -> list[Progress]:
        exits = {
            label: (steered, way_out)
            for steered in steered_requests
            for label, way_out in self._plans[steered.request].exits.items()
        }
        self._data_plane.signals.exits.update(exits)
        try:
            self._ask_all(steered_requests, self._cut_command)
            functions = self._data_plane.infrastructure.functions
            is_slow = any(has_process(steered.chain, functions) for steered in steered_requests)
            patience = _PROCESS_CUT_PATIENCE if is_slow else _CUT_PATIENCE
            progress = self._ask_all(steered_requests, lambda steered: Review(steered.request, wait=True), patience)
        finally:
            for label in exits:
                del self._data_plane.signals.exits[label]
        # Their repeats would add up over the cuts of a large move, and slow the rest of it.
        for steered in steered_requests:
            for server in self._plans[steered.request].specs:
                self._data_plane.agent_manager.links[server].ask(StopMarkers(steered.request))
        return progress

    def _cut_command(self, steered: SteeredRequest) -> Cut:
        lag = reply_cut_lag(steered, self._data_plane.infrastructure.network) / 1000 if steered.copies else 0.0
        return Cut(steered.request, max(0.0, -lag), max(0.0, lag))

    def _clean_up(self) -> None:
        """Past the commit point a failure is the repair's business, so the new lanes stay whatever happens."""
        with suppress(NetworkError):
            self._data_plane.compile(self._in_phase(Phase.FLIPPED))
            self._data_plane.push()
            if self._orderly:
                # These follow the last copies and the old lanes' last packets, whose rules may then go.
                self._probe(self._next_lanes)
            if self._orderly and self._steered_requests[0].copies:
                # A switch would count those that find their route gone as drops.
                self._wait_until_none_comes(lambda progress: progress.spare)
        self._settle([steered.settled_on(steered.next_lanes) for steered in self._steered_requests])

    def _roll_back(self) -> None:
        self._settle([steered.settled_on(steered.lanes) for steered in self._steered_requests])
        if self._orderly:
            # Tapped packets that are still under way would spoil the count of the next attempt.
            with suppress(NetworkError):
                self._probe(self._lanes)

    def _settle(self, steered_requests: Sequence[SteeredRequest]) -> None:
        try:
            self._data_plane.records.save_steered_requests(steered_requests)
        except StoreError:
            self._data_plane.records.owe_steered_requests(steered_requests)
        self._data_plane.compile(steered_requests)
        for steered in steered_requests:
            self._data_plane.agent_manager.checkpoints.follow(steered)
        with suppress(NetworkError):
            self._data_plane.push()

    def _probe_next_lanes(self) -> None:
        self._data_plane.signals.prime(self._next_lanes)
        self._probe(self._next_lanes)
        self._probed_at = time.monotonic()

    def _probe(self, lanes: Sequence[Lane]) -> None:
        self._data_plane.while_intact(lanes, partial(self._data_plane.signals.probe, lanes))

    def _ask_all(
        self,
        steered_requests: Sequence[SteeredRequest],
        command: Callable[[SteeredRequest], Command],
        seconds: float = _CUT_PATIENCE,
    ) -> list[Any]:
        """Asks every server that has a part in the steered requests' handovers."""
        calls = [
            partial(self._data_plane.agent_manager.links[server].call, command(steered), seconds)
            for steered in steered_requests
            for server in self._plans[steered.request].specs
        ]
        return self._data_plane.while_intact(self._needed, partial(together, calls)) if calls else []
