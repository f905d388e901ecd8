"""Delays frames between pairs of interfaces, for kernels without netem.

Run as `python -m controller.lab.network.delay_line A,B,MILLISECONDS...` in a network namespace that holds only those.
One ring shared with the kernel receives from all of them, with no system call for a frame. The kernel stamps each
frame as it arrives, so a frame that is read late still leaves on time. A large frame is read from the socket instead.
Each keeps the virtio header that tells what its sender has left for a network card to do.
"""

import gc
import mmap
import os
import select
import socket
import struct
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from controller.lab.network import linux

_ETH_P_ALL = 3
_SOL_PACKET = 263
_RX_RING, _STATISTICS, _COPY_THRESH, _VERSION, _VNET_HDR, _QDISC_BYPASS, _IGNORE_OUTGOING = 5, 6, 7, 10, 15, 20, 23
_SO_RCVBUFFORCE = 33
_TPACKET_V2 = 1
_STATUS_FILLED, _STATUS_COPY, _STATUS_LOSING, _STATUS_VLAN = 1, 2, 4, 16
_CARD_HEADER = struct.Struct("=BBHHHH")
# struct tpacket2_hdr and the interface index of the sockaddr_ll after it.
_HEADER = struct.Struct("IIIH2xIIHH8xi")
# Of the same, what frames of one burst have in common, and the nanoseconds of the stamp.
_LIKENESS = struct.Struct("Q12xI12xi")
_FRAME_BYTES, _BLOCK_BYTES, _RING_BYTES = 2048, 1 << 16, 1 << 26
# The frames lost for want of room, and on a cut link. Others read them from a file in memory with this name.
LOSSES, LOSSES_NAME = struct.Struct("QQ"), "losses"

_MOST_HELD, _MOST_BYTES_HELD = 100_000, 1 << 28
_MOST_READ_AT_ONCE = 512
# A switch sends in bursts. Frames of one length that follow so closely are held as one, with the last one's stamp.
_BURST_NS = 100_000
# Under load, waking costs more than forwarding, so frames due within this time leave together, late and never early.
# A userspace switch spends far more on each waking than on a frame, so rounds grow with the number of frames under way.
_SHORTEST_ROUND_NS, _LONGEST_ROUND_NS, _ROUND_NS_PER_FRAME = 200_000, 1_000_000, 10_000
# The kernel stamps by the wall clock. A stamp this far ahead means that the clock was set back.
_CLOCK_STEP_NS = 100_000_000


@dataclass(slots=True, eq=False)
class _Direction:
    """`bursts` holds each with its time of arrival, on the kernel's wall clock."""

    delay_ns: int
    send: Callable[[bytes], int]
    bursts: deque[tuple[int, list[bytes]]] = field(default_factory=deque)


class DelayLine:
    def __init__(self, links: Iterable[tuple[str, str, float]]) -> None:
        self._directions = {
            socket.if_nametoindex(entry): _Direction(round(milliseconds * 1e6), _sender(way_out).send)
            for a, b, milliseconds in links
            for entry, way_out in ((a, b), (b, a))
        }
        self._receiver = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
        self._receiver.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        self._receiver.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._receiver.setsockopt(_SOL_PACKET, _VNET_HDR, 1)
        self._receiver.setsockopt(_SOL_PACKET, _COPY_THRESH, 1)
        with suppress(PermissionError):
            self._receiver.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _RING_BYTES)
        shape = (_BLOCK_BYTES, _RING_BYTES // _BLOCK_BYTES, _FRAME_BYTES, _RING_BYTES // _FRAME_BYTES)
        self._receiver.setsockopt(_SOL_PACKET, _RX_RING, struct.pack("4I", *shape))
        self._ring = mmap.mmap(self._receiver.fileno(), _RING_BYTES)
        self._words = memoryview(self._ring).cast("I")
        self._position = 0
        self._busy: list[_Direction] = []
        self._held = self._bytes_held = 0
        self._next_warning = 0.0
        self._losses = os.memfd_create(LOSSES_NAME)
        self._overflowed = self._warned_of = self._cut = 0
        self._publish_losses()

    def run(self) -> None:
        arrivals_poll = select.poll()
        arrivals_poll.register(self._receiver, select.POLLIN)
        least_delay = min(direction.delay_ns for direction in self._directions.values())
        while True:
            now = time.time_ns()
            has_read_all = self._read()
            self._release(now)
            if not has_read_all:
                continue
            if self._busy:
                due = min(direction.bursts[0][0] + direction.delay_ns for direction in self._busy)
                round_ns = min(_SHORTEST_ROUND_NS + _ROUND_NS_PER_FRAME * self._held, _LONGEST_ROUND_NS)
                # Whatever arrives during this sleep is not due before its end.
                wake = max(min(due, now + least_delay), now + round_ns)
                if (sleep := min(wake - time.time_ns(), wake - now)) > 0:
                    time.sleep(sleep / 1e9)
            else:
                arrivals_poll.poll()

    def _read(self) -> bool:
        """Takes frames from the ring, and tells whether that has emptied it."""
        ring, words, position, peek = self._ring, self._words, self._position, _LIKENESS.unpack_from
        left, seen = _MOST_READ_AT_ONCE, 0
        while left > 0 and ring[position] & _STATUS_FILLED:
            status, length, copied, start, seconds, first, tag, tag_type, index = _HEADER.unpack_from(ring, position)
            start, end = start - _CARD_HEADER.size, start + copied
            is_ordinary = not status & (_STATUS_VLAN | _STATUS_LOSING | _STATUS_COPY)
            like, last, latest, frames = length << 32 | status, first, first + _BURST_NS, []
            while True:
                frames.append(ring[position + start : position + end])
                words[position >> 2] = 0
                position = (position + _FRAME_BYTES) % _RING_BYTES
                shape, nanoseconds, source = peek(ring, position)
                if not (is_ordinary and shape == like and source == index and last <= nanoseconds < latest):
                    break
                last = nanoseconds
            left -= len(frames)
            seen |= status
            if status & _STATUS_COPY:
                frames[0], copied = self._receiver.recv(_CARD_HEADER.size + length), length
            if status & _STATUS_VLAN:  # The kernel takes the tag out of the frame.
                frames[0] = _tagged(frames[0], tag_type, tag)
            if self._held >= _MOST_HELD or self._bytes_held > _MOST_BYTES_HELD or copied < length:
                seen |= _STATUS_LOSING
                self._overflowed += len(frames)
            elif direction := self._directions.get(index):
                self._held += len(frames)
                self._bytes_held += len(frames) * len(frames[0])
                if not direction.bursts:
                    self._busy.append(direction)
                direction.bursts.append((seconds * 1_000_000_000 + last, frames))
        self._position = position
        # The kernel flags a loss only on the next frame, and none may come. But a ring that was full takes many reads.
        if seen & _STATUS_LOSING or ring[position] & _STATUS_FILLED:
            self._count_overflow()
        return not ring[position] & _STATUS_FILLED

    def _release(self, now: int) -> None:
        future = now + _CLOCK_STEP_NS
        for direction in self._busy:
            bursts, send, due = direction.bursts, direction.send, now - direction.delay_ns
            while bursts and not due < bursts[0][0] < future:
                frames = bursts.popleft()[1]
                self._held -= len(frames)
                self._bytes_held -= len(frames) * len(frames[0])
                for frame in frames:
                    try:
                        send(frame)
                    except OSError:
                        self._cut += 1  # The link is cut, and what was on it is lost.
                        self._publish_losses()
        self._busy = [direction for direction in self._busy if direction.bursts]

    def _publish_losses(self) -> None:
        os.pwrite(self._losses, LOSSES.pack(self._overflowed, self._cut), 0)

    def _count_overflow(self) -> None:
        # Reading them clears the kernel's count and its flag.
        self._overflowed += struct.unpack("II", self._receiver.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
        self._publish_losses()
        if self._overflowed > self._warned_of and time.monotonic() > self._next_warning:
            self._warned_of = self._overflowed
            self._next_warning = time.monotonic() + 10
            print("The delay line is overloaded and drops frames.", file=sys.stderr, flush=True)


def _tagged(frame: bytes, tag_type: int, tag: int) -> bytes:
    flags, kind, headers, segment, start, offset = _CARD_HEADER.unpack_from(frame)
    card_header = _CARD_HEADER.pack(flags, kind, headers, segment, start and start + 4, offset)
    addresses = _CARD_HEADER.size + 12
    return card_header + frame[_CARD_HEADER.size : addresses] + struct.pack("!HH", tag_type, tag) + frame[addresses:]


def _sender(interface: str) -> socket.socket:
    sender = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    sender.setsockopt(_SOL_PACKET, _QDISC_BYPASS, 1)
    sender.setsockopt(_SOL_PACKET, _VNET_HDR, 1)
    sender.bind((interface, 0))
    return sender


def main() -> None:
    links = [argument.split(",") for argument in sys.argv[1:]]
    line = DelayLine((a, b, float(delay)) for a, b, delay in links)
    linux.sharpen_timers()
    gc.disable()  # Nothing here makes a cycle, and a collection would hold up every link.
    print("ready", flush=True)
    line.run()


if __name__ == "__main__":
    main()
