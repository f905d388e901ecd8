"""Runs a server's instances: moves packets, and obeys the controller and other agents."""

import asyncio
import struct
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from ssl import SSLContext

from vnf_agents.accounts import Accounts
from vnf_agents.alarms import Alarms
from vnf_agents.capture_points import CapturePoints
from vnf_agents.fragments import Reassembly
from vnf_agents.functions.packet import parse
from vnf_agents.functions.stage import Binding, Stage
from vnf_agents.handover import Handover
from vnf_agents.hops import Inlet, RunningInstance
from vnf_agents.hosted_request import HostedRequest, Surroundings
from vnf_agents.offloads import CARD_HEADER, NEEDS_CHECKSUM, OffloadWatch, unfinished
from vnf_agents.peers import Peers
from vnf_agents.port import Port
from vnf_agents.sorter import Sorter
from vnf_agents.wire import labels, messages
from vnf_agents.wire.messages import Command, Counts, InstanceReport, Notice, Programs, Progress, Report
from vnf_agents.wire.tables import CaptureSpec, RequestTable, StageSpec

Result = Progress | Report | Counts | Programs | None

# A turn of the packet loop ends after so many frames. A large one counts once more for each 4 KiB.
_BATCH = 64
_SHORTEST_READ, _LONGEST_READ = CARD_HEADER.size + 14, 1 << 17
# Of the card header, its flags and its kind of segmentation; of the frame, its hop's label.
_read_start = struct.Struct(f"BB{CARD_HEADER.size - 2}x6x6s").unpack_from
_CHECKPOINT_INTERVAL = 0.2
_CATCH_UP_INTERVAL = 0.004
_TIDY_INTERVAL = 0.5
_SIGN_OF_LIFE_INTERVAL = 0.25
_IPV4 = b"\x08\x00"


class NoHandoverError(Exception):
    """The message is for a handover that has ended or was rolled back."""


class Agent:
    def __init__(self, name: str, port: Port, key: bytes, tls: SSLContext | None = None) -> None:
        self._port = port
        self._buffer, self._offloads = bytearray(_LONGEST_READ), OffloadWatch()
        self._inlets: dict[bytes, Inlet] = {}
        self._instances: dict[str, RunningInstance] = {}
        self._hosted_requests: dict[str, HostedRequest] = {}
        self._owners: dict[bytes, HostedRequest] = {}
        self._prepared: dict[tuple[str, int], Stage] = {}
        self._peers = Peers(name, key, tls, self.obey)
        reassembly = Reassembly(port.counters)
        self._sorter = Sorter(port, reassembly)
        self._accounts, self._captures = Accounts(port), CapturePoints(port, self._inlets, reassembly)
        self._surroundings = Surroundings(
            port, reassembly, self._peers, self._inlets, self._instances, self._send_signal, self._captures, Alarms()
        )
        self._notify: Callable[[Notice], None] | None = None
        self._has_work = asyncio.Event()

    async def run(self) -> None:
        asyncio.get_running_loop().add_reader(self._port.socket, self._receive)
        await asyncio.gather(self._tidy_forever(), self._checkpoint_forever())

    def report_to(self, notify: Callable[[Notice], None] | None) -> None:
        """A new controller has no checkpoints, so they start again from a whole copy."""
        self._capture([])
        self._notify = notify
        for hosted in self._hosted_requests.values():
            hosted.restart_checkpoints()

    async def prepare(self, command: messages.Configure) -> None:
        """Builds the namespaces of programs ahead of the command, in a thread, which keeps the packet loop going."""
        while self._prepared:
            self._prepared.popitem()[1].close()
        for table in command.tables:
            hosted = self._hosted_requests.get(table.request)
            for spec in table.stages:
                if "program" in command.functions[spec.function].kinds and not (
                    hosted and hosted.has_stage(table, spec)
                ):
                    building = asyncio.ensure_future(asyncio.to_thread(self._stage_for, command, table, spec))
                    while not building.done():
                        await asyncio.wait([building], timeout=_SIGN_OF_LIFE_INTERVAL)
                        if self._notify:
                            # Heartbeats wait behind the command, so show some other sign of life.
                            self._notify(messages.Answer(0))
                    self._prepared[table.request, spec.position] = building.result()

    def obey(self, command: Command) -> Result | Awaitable[Result]:
        match command:
            case messages.Configure():
                self._configure(command)
            case messages.Announce():
                address = labels.ANNOUNCE_ADDRESS
                self._port.send(labels.signal_frame(address, address, labels.ANNOUNCE, command.body))
            case messages.Inspect():
                return self._report(command.with_tables)
            case messages.Count():
                return self._accounts.read(command, self._instances)
            case messages.Capture():
                self._capture(command.specs)
            case messages.Copy():
                return self._handover(command.request).copy()
            case messages.Review():
                handover = self._handover(command.request)
                return self._when_finished(handover) if command.wait else handover.progress
            case messages.Cut():
                self._handover(command.request).cut(command.forward_delay, command.reply_delay)
            case messages.StopMarkers():
                self._handover(command.request).stop_markers()
            case messages.Release():
                self._handover(command.request, command.handover).take_token(command.token, command.taken)
            case messages.Absorb():
                self._handover(command.request, command.handover)
                self._hosted_requests[command.request].stages[command.position].absorb(command.state)
            case messages.Offer() | messages.ImagePart() | messages.Resume():
                return self._handover(command.request, command.handover).receive(command)
            case messages.Survey():
                return self._survey()
            case messages.Restore():
                self._hosted_requests[command.request].restore(command.position, command.buckets, command.parts)
            case messages.Relay():
                self._take(command.label, bytearray(command.frame), time.monotonic())
        return None

    def _receive(self) -> None:
        receive, take, now = self._port.socket.recv_into, self._take, time.monotonic()
        buffer, start, left = self._buffer, CARD_HEADER.size, _BATCH
        while left > 0:
            try:
                end = receive(buffer)
            except OSError:
                return
            flags, segments, label = _read_start(buffer)
            if end >= _SHORTEST_READ:
                take(label, buffer[start:end], now, buffer if flags & NEEDS_CHECKSUM or segments else None)
            left -= 1 + (end >> 12)

    def _take(self, label: bytes, frame: bytearray, now: float, card_header: bytearray | None = None) -> None:
        # A switch may go on tapping for a moment after the handover has ended.
        inlet = self._inlets.get(label) or self._inlets.get(labels.untapped(label))
        if inlet is None:
            if label and label[0] & labels.SIGNAL_BIT:
                self._take_signal(*labels.read_signal(bytes(frame)))
            elif label and label[0] & labels.TAG_BIT:
                self._sorter.take(bytes(frame), now)
            elif frame[12:14] == _IPV4 and label == labels.untapped(label):
                # Neither the controller's LLDP nor a tapped copy for a lane that has gone is a loss.
                self._port.counters["unknown_label"] += 1
        elif not (packet := parse(frame, label[0] & labels.REPLY_BIT != 0, now)):
            self._port.counters["malformed"] += 1
        elif card_header:
            for part in unfinished(packet, card_header, self._port.mtu):
                inlet(part)
        else:
            if now > self._offloads.due:
                self._offloads.look(packet)
            inlet(packet)

    def _take_signal(self, label: bytes, kind: bytes, body: bytes) -> None:
        hosted = self._owners.get(label)
        if hosted and kind == labels.END and hosted.handover:
            hosted.handover.take_marker(label, body)
        elif hosted and kind == labels.PRIMER and body and body[0] in labels.FORMS:
            spec = hosted.hops[label].spec
            if spec.next_path:
                self._port.send(labels.primer_frame(spec.next_path, label, body[0]))
            if spec.next_label and not spec.to_host:
                self._send_signal(spec.next_path, spec.next_label, kind, body, body[0])
        elif hosted and kind == labels.PROBE:
            hosted.lines[label].after_all(partial(self._pass_probe, hosted, label, body + label))
        elif hosted and kind == labels.TRACE and body:
            spec = hosted.hops[label].spec
            if self._notify:
                self._notify(messages.TraceSeen(body, spec.instance, not spec.next_label))
            if spec.next_label:
                self._send_signal(spec.next_path, spec.next_label, kind, body[:-1] + bytes([(body[-1] + 1) % 256]))

    def _pass_probe(self, hosted: HostedRequest, label: bytes, body: bytes) -> None:
        spec = hosted.hops[label].spec
        if spec.to_host and hosted.handover:
            self._port.send(labels.primer_frame(spec.next_path, label, labels.WHOLE))
        if spec.next_label:
            self._send_signal(spec.next_path, spec.next_label, labels.PROBE, body)
        elif self._notify:
            self._notify(messages.ProbeEnded(body))

    def _send_signal(self, path: bytes, label: bytes, kind: bytes, body: bytes, form: int = labels.WHOLE) -> None:
        if path:
            self._port.send(labels.signal_frame(path, label, kind, body, form))
        else:
            self._take_signal(label, kind, body)

    def _configure(self, command: messages.Configure) -> None:
        self._peers.addresses = command.peers
        was_limited = {name for name, instance in self._instances.items() if instance.pace.is_limited}
        for name, function in command.instances.items():
            if name not in self._instances or self._instances[name].function != function:
                self._instances[name] = self._accounts.open(name, function)
            spec = command.functions[function]
            self._instances[name].pace.set(command.capacities.get(name, spec.capacity), spec.delay)
        listed = {table.request for table in command.tables}
        for name in list(self._hosted_requests.keys() - listed) if command.whole else command.dropped:
            if hosted := self._hosted_requests.pop(name, None):
                self._disown(hosted)
                hosted.close()
        for table in command.tables:
            hosted = self._hosted_requests.setdefault(table.request, HostedRequest(table, self._surroundings))
            self._disown(hosted)
            try:
                hosted.converge(table, partial(self._stage_for, command, table))
            finally:
                self._owners.update(dict.fromkeys(hosted.hops, hosted))
        for name in self._instances.keys() - command.instances.keys():
            del self._instances[name]
        if limited := {name for name, instance in self._instances.items() if instance.pace.is_limited} - was_limited:
            for hosted in self._hosted_requests.values():
                if hosted.table.request not in listed and any(hop.instance in limited for hop in hosted.table.hops):
                    hosted.lay_hops()
        (self._has_work.set if self._hosted_requests else self._has_work.clear)()

    def _capture(self, specs: list[CaptureSpec]) -> None:
        for request in (
            self._captures.converge(specs, self._notify or (lambda notice: None)) & self._hosted_requests.keys()
        ):
            self._hosted_requests[request].lay_hops()

    def _stage_for(self, command: messages.Configure, table: RequestTable, spec: StageSpec) -> Stage:
        function = command.functions[spec.function]
        binding = Binding(table.request, table.source, table.destination, spec.public_address)
        return self._prepared.pop((table.request, spec.position), None) or Stage(
            function.kinds, function.config, binding, awaited=table.handover is not None
        )

    def _disown(self, hosted: HostedRequest) -> None:
        for label in hosted.hops:
            self._owners.pop(label, None)

    def _handover(self, request: str, number: int | None = None) -> Handover:
        handover = self._hosted_requests[request].handover if request in self._hosted_requests else None
        if handover is None or number not in (None, handover.spec.number):
            raise NoHandoverError(f"no such handover of {request} is under way here")
        return handover

    async def _when_finished(self, handover: Handover) -> Progress:
        await handover.finished.wait()
        if handover.failure:
            raise handover.failure
        return handover.progress

    async def _survey(self) -> Programs:
        from vnf_agents.functions.programs import trial

        fault = await asyncio.shield(asyncio.wrap_future(trial.verdict()))
        jobs = [
            (job, name, hosted.instance_at(position).id)
            for name, hosted in self._hosted_requests.items()
            for position, stage in hosted.stages.items()
            for job in stage.jobs
        ]
        running = []
        for job, request, instance in jobs:
            running.append(job.status(request, instance))
            await asyncio.sleep(0)  # a turn for the packets
        return Programs(running, fault)

    def _report(self, with_tables: bool) -> Report:
        counters = {name: Counter(instance.counters()) for name, instance in self._instances.items()}
        for hosted in self._hosted_requests.values():
            for position, stage in hosted.stages.items():
                instance = hosted.instance_at(position)
                own = {name: count for name, count in stage.counters().items() if name not in instance.counters()}
                unsaved = hosted.packets_since_checkpoint(position)
                counters[instance.id].update(own, entries=stage.entries(), packets_since_checkpoint=unsaved)
        return Report(
            {name: InstanceReport(item.function, dict(counters[name])) for name, item in self._instances.items()},
            dict(self._port.counters),
            [hosted.table for hosted in self._hosted_requests.values()] if with_tables else [],
        )

    async def _tidy_forever(self) -> None:
        while await self._has_work.wait():
            await asyncio.sleep(_TIDY_INTERVAL)
            for instance in self._instances.values():
                instance.audit()
            async for hosted in self._in_turn():
                for event in hosted.tidy(time.monotonic()):
                    if self._notify:
                        self._notify(event)

    async def _checkpoint_forever(self) -> None:
        while await self._has_work.wait():
            behind = False
            async for hosted in self._in_turn():
                for part in hosted.checkpoint() if self._notify else ():
                    behind |= not part.current
                    if self._notify:
                        self._notify(part)
            await asyncio.sleep(_CATCH_UP_INTERVAL if behind else _CHECKPOINT_INTERVAL)

    async def _in_turn(self) -> AsyncIterator[HostedRequest]:
        """Every hosted request, with a turn for the packets now and then."""
        for count, hosted in enumerate(list(self._hosted_requests.values()), 1):
            yield hosted
            if count % 16 == 0:
                await asyncio.sleep(0)
