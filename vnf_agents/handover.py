"""One server's part in moving a request to new lanes. docs/migration.md tells the whole procedure."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from functools import partial
from typing import TYPE_CHECKING

from vnf_agents.functions.packet import Packet
from vnf_agents.functions.stage import Stage
from vnf_agents.gate import MEASURES, Gate, measure
from vnf_agents.hops import Hop, Inlet
from vnf_agents.offloads import finished
from vnf_agents.pacing import WaitingLine
from vnf_agents.peers import Peers
from vnf_agents.wire.labels import END, REPLY_BIT, untapped
from vnf_agents.wire.markers import EndWatch, end_markers
from vnf_agents.wire.messages import Absorb, ImagePart, Offer, Progress, Relay, Release, Resume
from vnf_agents.wire.tables import Give, HandoverSpec, HopSpec

if TYPE_CHECKING:  # an agent without programs never loads these
    from vnf_agents.functions.programs.arrival import Arrival
    from vnf_agents.functions.programs.departure import Departure

SendSignal = Callable[[bytes, bytes, bytes, bytes, int], None]

_END_INTERVAL = 0.1
_MOST_TIMERS = 4096
_SMALL_BACKLOG = 64
_CATCH_UP_INTERVAL = 0.005
# State that changes faster than it can be copied is left for the pause.
_MOST_PASSES = 3


class Handover:
    def __init__(
        self,
        request: str,
        spec: HandoverSpec,
        stages: Mapping[int, Stage],
        hops: Mapping[bytes, Hop],
        lines: Mapping[bytes, WaitingLine],
        peers: Peers,
        send_signal: SendSignal,
        flush: Callable[[int], None],
    ) -> None:
        self.spec, self.progress = spec, Progress()
        self.finished = asyncio.Event()
        self.failure: Exception | None = None
        self._request, self._stages, self._hops, self._lines = request, stages, hops, lines
        self._is_closed, self._sends_markers = False, True
        self._peers, self._send_signal, self._flush = peers, send_signal, flush
        self._entries = list(dict.fromkeys(untapped(tap.label) for tap in spec.taps))
        self._taken = {tap.label: [0] * MEASURES for tap in spec.taps}
        self._watches: defaultdict[bytes, EndWatch] = defaultdict(partial(EndWatch, spec.number))
        self._ended: set[bytes] = set()
        self._emptied: set[bytes] = set()
        self._spoiled: set[Give] = set()
        self._gives = list(spec.gives)
        self._exports = {give: stages[give.position].export(give.buckets) for give in spec.gives if give.buckets}
        self._departures: dict[Give, Departure] = {}
        self._arrivals: dict[int, Arrival] = {}
        self._leaving: set[Give] = set()
        self._tasks: list[asyncio.Task[None]] = []
        self._timers: list[asyncio.TimerHandle] = []
        self._gates = {
            hold.label: Gate(hold, partial(self._run, untapped(hold.label)), self.progress, self._check_finished)
            for hold in spec.holds
        }
        self._check_finished()

    def inlets(self) -> dict[bytes, Inlet]:
        """The labels that it takes over from the plain hops."""
        inlets: dict[bytes, Inlet] = {label: gate.accept for label, gate in self._gates.items()}
        inlets.update({tap.label: partial(self._take_tapped, tap.label) for tap in self.spec.taps})
        inlets.update({label: partial(self._take_untapped, label) for label in self._entries})
        return inlets

    async def copy(self) -> None:
        """Returns once only the latest changes are left, and keeps up with them until the cut."""
        for server in dict.fromkeys([tap.server for tap in self.spec.taps] + [give.server for give in self._gives]):
            await self._peers.connect(server)
        for give in self._exports:
            self.progress.restarted += self._stages[give.position].stateless_programs
            if self._stages[give.position].jobs:
                await self._departure(give).prepare()
        for give in self._exports:
            await self._catch_up(give)
        for give in self._exports:
            self._start(self._keep_up(give))

    def cut(self, forward_delay: float, reply_delay: float) -> None:
        for label in self._entries:
            delay = reply_delay if label[0] & REPLY_BIT else forward_delay
            if delay > 0:
                self._timers.append(asyncio.get_running_loop().call_later(delay, self.end, label))
            else:
                self.end(label)
        self._give_what_is_due()

    def take_marker(self, label: bytes, body: bytes) -> None:
        if self._watches[label].completes(body):
            self.end(label)

    def stop_markers(self) -> None:
        self._sends_markers = False

    def end(self, label: bytes) -> None:
        """No more packets will cross this old hop: pass the word on, behind the last of them."""
        if label not in self._ended:
            self._ended.add(label)
            self._lines[label].after_all(partial(self._end_hop, label))

    def receive(self, step: Offer | ImagePart | Resume) -> Awaitable[Progress | None] | None:
        from vnf_agents.functions.programs.arrival import Arrival

        if step.position not in self._arrivals:
            self._arrivals[step.position] = Arrival(self._stages[step.position].jobs[0], self._peers.name)
        return self._arrivals[step.position].take(step)

    def take_token(self, token: bytes, taken: tuple[int, ...]) -> None:
        for gate in self._gates.values():
            gate.take_token(token, taken)

    def drops(self) -> dict[str, int]:
        """What it has lost if it ends now, by reason."""
        stranded = sum(gate.stranded() for gate in self._gates.values())
        return {"buffer_full": self.progress.overflowed, "move_rolled_back": stranded}

    def close(self) -> None:
        self._is_closed = True
        for task in self._tasks:
            task.cancel()
        for departure in self._departures.values():
            departure.close()
        for arrival in self._arrivals.values():
            arrival.close()
        for timer in self._timers:
            timer.cancel()
        for gate in self._gates.values():
            gate.cancel()
        for export in self._exports.values():
            export.close()
        self._gives.clear()
        self.finished.set()

    def _start(self, work: Coroutine[None, None, None]) -> None:
        def note_failure(task: asyncio.Task[None]) -> None:
            if not task.cancelled() and isinstance(error := task.exception(), Exception):
                self.failure = error
                self.finished.set()

        self._tasks.append(asyncio.create_task(work))
        self._tasks[-1].add_done_callback(note_failure)

    def _departure(self, give: Give) -> "Departure":
        from vnf_agents.functions.programs.departure import Departure

        jobs, place = self._stages[give.position].jobs, (self._request, self.spec.number, give.position)
        staying = [hop for hop in self._hops.values() if hop.spec.buckets & ~give.buckets]
        is_whole = len(jobs) == 1 and all(hop.spec.position != give.position for hop in staying)
        self._departures[give] = Departure(jobs[0], self._peers, give.server, place, is_whole, self.progress)
        return self._departures[give]

    def _end_hop(self, label: bytes) -> None:
        if self._is_closed:
            return
        if self._stages[self._hops[label].spec.position].jobs:
            self._start(self._pass_end_once_settled(label))
        else:
            self._pass_end(label)

    async def _pass_end_once_settled(self, label: bytes) -> None:
        """A command works beside the agent, so packets may still be inside it."""
        position = self._hops[label].spec.position
        for job in self._stages[position].jobs:
            await job.settle()
        self._pass_end(label)
        way = label[0] & REPLY_BIT
        for give, departure in self._departures.items():
            awaited = {other for other in give.after if other[0] & REPLY_BIT == way}
            if give.position == position and awaited <= self._emptied:
                departure.seal(bool(way))

    def _pass_end(self, label: bytes) -> None:
        spec = self._hops[label].spec
        self._flush(spec.position)
        self._emptied.add(label)
        if spec.next_label:
            self._send_end(spec, self._hops[label].has_sent_fragments)
        for fragments in self._hops[label].withdraw_fragments() if label in self._entries else ():
            for packet in fragments:
                self._relay(label, packet, None if fragments[0].later_fragment else fragments[0].bucket)
        for tap in self.spec.taps:
            if untapped(tap.label) == label:
                release = Release(self._request, self.spec.number, tap.copy_label, tuple(self._taken[tap.label]))
                self._peers.tell(tap.server, release)
        self._give_what_is_due()

    def _send_end(self, spec: HopSpec, with_fragments: bool) -> None:
        if not self._sends_markers:
            return
        # A full queue may drop it, and a repeat does no harm.
        if len(self._timers) < _MOST_TIMERS:
            repeat = asyncio.get_running_loop().call_later(_END_INTERVAL, self._send_end, spec, with_fragments)
            self._timers.append(repeat)
        for form, body in end_markers(self.spec.number, with_fragments):
            self._send_signal(spec.next_path, spec.next_label, END, body, form)

    def _run(self, label: bytes, packet: Packet) -> None:
        self._lines[label].inlet(packet)

    def _take_tapped(self, label: bytes, packet: Packet) -> None:
        if untapped(label) in self._ended:
            self.progress.spare += 1
            return
        unit, amount = measure(packet)
        self._taken[label][unit] += amount
        self._run(untapped(label), packet)

    def _take_untapped(self, label: bytes, packet: Packet) -> None:
        if label not in self._ended:
            self.progress.untapped += 1
            self._run(label, packet)
            return
        self.progress.late += 1
        self._relay(label, packet, None if packet.later_fragment else packet.bucket)

    def _relay(self, label: bytes, packet: Packet, bucket: int | None) -> None:
        """To the new lane of its bucket, or to each if that is not known."""
        for tap in self.spec.taps:
            if untapped(tap.label) == label and (bucket is None or tap.buckets >> bucket & 1):
                parts = finished(packet) if packet.offload else (packet,)
                self._peers.tell(tap.server, *(Relay(untapped(tap.copy_label), bytes(part.frame)) for part in parts))

    async def _catch_up(self, give: Give) -> None:
        export = self._exports[give]
        allowance = _MOST_PASSES * export.backlog()
        # One batch at a time, so that neither side's packets ever wait behind a pile of state.
        while give in self._gives and export.backlog() > _SMALL_BACKLOG and allowance > 0:
            before = export.backlog()
            batch = self._state(give, export.chunk())
            allowance -= max(1, before - export.backlog())
            await self._peers.call(give.server, batch)

    async def _keep_up(self, give: Give) -> None:
        try:
            while give in self._gives:
                await self._catch_up(give)
                await asyncio.sleep(_CATCH_UP_INTERVAL)
        except Exception:
            # A batch is missing, so the target must never get its token. The controller then rolls back.
            self._spoiled.add(give)

    def _state(self, give: Give, state: bytes) -> Absorb:
        self.progress.state_bytes += len(state)
        return Absorb(self._request, self.spec.number, give.position, state)

    def _give_what_is_due(self) -> None:
        due = [give for give in self._gives if self._emptied.issuperset(give.after) and give not in self._spoiled]
        self._gives = [give for give in self._gives if give not in due]
        for give in due:
            if give in self._departures and self._departures[give].takes_process:
                self._leaving.add(give)
                self._start(self._give_process(give))
                continue
            state = [self._state(give, self._exports[give].rest())] if give.buckets else []
            self._peers.tell(give.server, *state, Release(self._request, self.spec.number, give.token))
        self._check_finished()

    async def _give_process(self, give: Give) -> None:
        async def send_other_state() -> None:
            self._flush(give.position)
            await self._peers.call(give.server, self._state(give, self._exports[give].rest()))

        await self._departures[give].go(send_other_state)
        self._peers.tell(give.server, Release(self._request, self.spec.number, give.token))
        self._leaving.discard(give)
        self._check_finished()

    def _check_finished(self) -> None:
        if not self._gives and not self._leaving and all(gate.is_open for gate in self._gates.values()):
            self.finished.set()
