"""The traffic generators of all of a lab's hosts. They share one process, which wakes far less often than many would.

Run it as a module, with the arguments of `HostSockets` as JSON. It answers each line of
input, which is an order, and ends with its input.
"""

import gc
import math
import select
import socket
import struct
import sys
import time
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from heapq import heapify, heapreplace
from itertools import count

import msgspec

from controller.emulation.generator.host_sockets import HostSockets
from controller.emulation.generator.messages import FRAME_BYTES, Order, Outturn, Receipt, SlotCount, TrafficFlow
from topologies.traffic.tally import MOST_PACKETS, Tally

# A mark, the stream, the connection, the sequence number, the slot, and the send time on the wall clock.
_HEADER = struct.Struct("!4sIBIIq")
_MARK = b"flow"
_SHORT_FRAME_BYTES = 42 + _HEADER.size
_PADDING = bytes(FRAME_BYTES - _SHORT_FRAME_BYTES)
# Bits 1 to 6 of the port are a connection's bucket. In this order, any run of packets is spread evenly over a split.
_SOURCE_PORTS = [0xA000 + 2 * int(f"{number:06b}"[::-1], 2) for number in range(64)]
_ROUND_SECONDS, _READ_SECONDS = 0.002, 0.05
_MOST_SENT_AT_ONCE = 500
# After a stall, the schedule slips instead of making up for it in a burst that a meter would cut.
_LONGEST_CATCH_UP_SECONDS = 0.05
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


@dataclass(eq=False)
class _Stream:
    """`phase` is the share of the time between two packets that is still to pass; None before the first.

    `slipped` is the seconds of its schedule that it has given up in this slot. A slow one begins with a short frame,
    `lead` of that time before its first full one, since full ones from many would exceed the plan.
    """

    number: int
    flow: TrafficFlow
    began: float
    senders: list[socket.socket] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    delays: Counter[float] = field(default_factory=Counter)
    phase: float | None = None
    lead: float = 0.0
    slipped: float = 0.0
    received_bytes: int = 0
    sent: int = 0
    told: int = 0
    last_sent: float = 0.0
    ended: float = math.inf

    def is_short(self, sequence: int) -> bool:
        return sequence == 0 and self.lead > 0

    def receipt(self) -> Receipt:
        counts = self.sent, self.tally.received, self.tally.duplicated, self.tally.reordered
        return Receipt(*counts, self.received_bytes, self.ended - self.began, self.delays)


class TrafficGenerator:
    def __init__(self, host_sockets: HostSockets) -> None:
        self._host_sockets = host_sockets
        self._streams: dict[str, _Stream] = {}
        self._numbered: dict[int, _Stream] = {}
        self._numbers = count()
        self._schedule: list[tuple[float, int]] = []
        self._slot = 0
        self._slots: defaultdict[int, SlotCount] = defaultdict(SlotCount)
        self._changed_slots: set[int] = set()
        self._next_read = 0.0

    def play_until_readable(self, descriptor: int) -> None:
        while not select.select([descriptor], [], [], self._play())[0]:
            pass

    def obey(self, order: Order) -> Outturn:
        sent = {name: stream.sent - stream.told for name, stream in self._streams.items() if stream.sent > stream.told}
        for name in sent:
            self._streams[name].told = self._streams[name].sent
        if order.slot != self._slot:
            for stream in self._streams.values():
                stream.slipped = 0.0
        self._slot, now = order.slot, time.monotonic()
        stopped = [stream for name, stream in self._streams.items() if name not in order.flows and stream.ended > now]
        for stream in stopped:
            stream.ended = now
        self._reschedule(order, now)
        self._receive()
        while any(s.tally.received < s.sent and time.monotonic() < s.last_sent + order.patience for s in stopped):
            time.sleep(min(self._play(), _ROUND_SECONDS))
            self._receive()
        receipts = {name: self._numbered.pop(self._streams.pop(name).number).receipt() for name in order.collect}
        changed, self._changed_slots = self._changed_slots, set()
        return Outturn(sent, {slot: self._slots[slot] for slot in changed}, receipts)

    def _reschedule(self, order: Order, now: float) -> None:
        for due, number in self._schedule:
            stream = self._numbered[number]
            stream.phase = max(0.0, due - now) * stream.flow.rate
        self._schedule = []
        for name, flow in order.flows.items():
            if name not in self._streams:
                stream = self._streams[name] = _Stream(next(self._numbers), flow, now)
                self._numbered[stream.number] = stream
            stream = self._streams[name]
            stream.flow = flow
            stream.senders = [self._host_sockets.open(flow.source, port) for port in _SOURCE_PORTS[: flow.connections]]
            if flow.destination is not None:
                self._host_sockets.open(flow.destination, flow.port)
            if flow.rate:
                if stream.phase is None:
                    turn, soon = (1 + stream.number) * _GOLDEN_RATIO % 1, order.spread * flow.rate
                    stream.phase = turn if turn <= soon else turn * soon
                    stream.lead = turn - stream.phase
                self._schedule.append((now + stream.phase / flow.rate, stream.number))
        heapify(self._schedule)

    def _play(self) -> float:
        """Sends what is due, and gives the seconds until there is more to do."""
        schedule, now, counts = self._schedule, time.monotonic(), self._slots[self._slot]
        self._changed_slots.add(self._slot)
        if now >= self._next_read:
            self._receive()
        for _ in range(_MOST_SENT_AT_ONCE):
            if not schedule or schedule[0][0] > now:
                return min(max(schedule[0][0] - now, _ROUND_SECONDS), _READ_SECONDS) if schedule else _READ_SECONDS
            due, number = schedule[0]
            stream = self._numbered[number]
            slip = max(0.0, now - _LONGEST_CATCH_UP_SECONDS - due)
            heapreplace(
                schedule, (due + slip + (stream.lead if stream.is_short(stream.sent) else 1) / stream.flow.rate, number)
            )
            if stream.sent < MOST_PACKETS:
                self._send(stream)
                stream.last_sent, counts.lag = now, max(counts.lag, stream.slipped + now - due)
                stream.slipped += slip
                counts.sent += 1
        return 0.0

    def _send(self, stream: _Stream) -> None:
        connection = stream.sent % len(stream.senders)
        header = _HEADER.pack(_MARK, stream.number, connection, stream.sent, self._slot, time.time_ns())
        payload = header if stream.is_short(stream.sent) else header + _PADDING
        stream.sent += 1
        with suppress(OSError):  # It shows as a loss.
            stream.senders[connection].sendto(payload, (stream.flow.address, stream.flow.port))

    def _receive(self) -> None:
        self._next_read = time.monotonic() + _READ_SECONDS
        for payload, arrived in self._host_sockets.receive(_HEADER.size):
            if len(payload) < _HEADER.size or not payload.startswith(_MARK):
                continue
            _, number, connection, sequence, slot, sent_at = _HEADER.unpack(payload)
            stream = self._numbered.get(number)
            if stream and sequence < stream.sent and slot in self._slots and stream.tally.count(sequence, connection):
                delay = (arrived - sent_at) / 1e6
                stream.delays[round(delay, 2 if delay < 100 else 0)] += 1
                stream.received_bytes += _SHORT_FRAME_BYTES if stream.is_short(sequence) else FRAME_BYTES
                self._slots[slot].received += 1
                self._slots[slot].delay_sum += delay
                self._changed_slots.add(slot)


def main() -> None:
    orders, answers = sys.stdin.buffer, sys.stdout.buffer
    hosts, servers = msgspec.json.decode(sys.argv[1], type=tuple[dict[str, int], list[int]])
    generator = TrafficGenerator(HostSockets(hosts, servers))
    gc.disable()  # Nothing here makes a cycle.
    answer = Outturn({}, {}, {})
    while True:
        answers.write(msgspec.json.encode(answer) + b"\n")
        answers.flush()
        generator.play_until_readable(orders.fileno())
        if not (line := orders.readline()):
            return
        answer = generator.obey(msgspec.json.decode(line, type=Order))


if __name__ == "__main__":
    main()
