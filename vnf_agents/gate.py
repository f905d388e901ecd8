"""Keeps a new lane's packets waiting, then lets them through in order."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

from vnf_agents.functions.packet import TCP, Packet
from vnf_agents.hops import Inlet
from vnf_agents.offloads import finished
from vnf_agents.wire.labels import FORMS, form_of
from vnf_agents.wire.messages import Progress
from vnf_agents.wire.tables import Hold

BUFFER_PACKETS, BUFFER_BYTES = 16384, 32 << 20
MEASURES = len(FORMS) + 1
# A switch's receive buffer may hold no more than about 90 full-size frames.
_RELEASE_PACKETS, _RELEASE_BYTES = 64, 100_000
_RELEASE_INTERVAL = 0.001
# A link takes this much of its rate at once. Repairs wait for a move, so it may not catch up for ever.
_BURST_SECONDS, _LONGEST_CATCH_UP = 0.2, 5.0
# Without the controller no exit token comes, and by then the old path has long been empty.
_EXIT_PATIENCE = 1.0


def measure(packet: Packet) -> tuple[int, int]:
    """Which of a tap's counts it adds to, and how much. Each form has one, and the last is for TCP's payload.

    That counts in bytes, since one lane may cut a large frame into segments where the other does not.
    """
    if packet.protocol == TCP and packet.end > packet.start and not packet.fragment:
        return MEASURES - 1, packet.end - packet.start
    return form_of(packet.fragment), 1


class Gate:
    """Behind a tap, the first packets of each measure are copies of ones that the old lane served, and are skipped."""

    def __init__(self, hold: Hold, onward: Inlet, progress: Progress, on_open: Callable[[], None]) -> None:
        self.is_open, self._has_copies = False, hold.copies
        self._label, self._needs, self._exits = hold.label, set(hold.needs), set(hold.exits)
        self._onward, self._progress, self._on_open = onward, progress, on_open
        self._queue: deque[Packet] = deque()
        self._bytes = 0
        self._pushed_out, self._amount_pushed_out, self._to_skip = ([0] * MEASURES for _ in range(3))
        self._released = False
        self._catch_up_rate, self._released_at, self._bytes_passed = hold.catch_up_rate, 0.0, 0
        self._timer: asyncio.TimerHandle | None = None

    def accept(self, packet: Packet) -> None:
        unit, amount = measure(packet)
        if skipped := min(amount, self._to_skip[unit]):
            self._to_skip[unit] -= skipped
            for rest in finished(packet, skipped) if skipped < amount else ():
                self.accept(rest)
        elif self.is_open:
            self._onward(packet)
        else:
            self._queue.append(packet)
            self._bytes += packet.end
            if self._released:
                self._pass(packet.end)
            while not self._released and (len(self._queue) > BUFFER_PACKETS or self._bytes > BUFFER_BYTES):
                unit, amount = measure(self._oldest())
                self._pushed_out[unit] += 1
                self._amount_pushed_out[unit] += amount

    def take_token(self, token: bytes, taken: tuple[int, ...]) -> None:
        if token not in self._needs and token not in self._exits:
            return
        self._needs.discard(token)
        self._exits.discard(token)
        if token == self._label:
            self._skip(taken)
        if not self._needs:
            self.cancel()
            if self._exits:
                self._timer = asyncio.get_running_loop().call_later(_EXIT_PATIENCE, self._release)
            else:
                self._release()

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()

    def stranded(self) -> int:
        """The packets that would be lost if it never opened. Until a tap's token comes, all of them are copies."""
        if self._has_copies and self._label in self._needs:
            return 0
        return len(self._queue) + (0 if self._released else sum(self._pushed_out))

    def _skip(self, taken: tuple[int, ...]) -> None:
        for unit, amount in enumerate(taken[:MEASURES]):
            if gone := min(amount, self._amount_pushed_out[unit]):
                self._pushed_out[unit] -= self._pushed_out[unit] * gone // self._amount_pushed_out[unit]
            self._to_skip[unit] = amount - gone
        queued, self._queue, self._bytes = self._queue, deque(), 0
        for packet in queued:
            self.accept(packet)

    def _release(self) -> None:
        self._released, self._released_at = True, time.monotonic()
        self._exits.clear()
        self._progress.overflowed += sum(self._pushed_out)
        self._progress.buffered += len(self._queue)
        if self._queue:
            self._progress.longest_hold = max(self._progress.longest_hold, time.monotonic() - self._queue[0].now)
        self._drain()

    def _oldest(self) -> Packet:
        self._bytes -= self._queue[0].end
        return self._queue.popleft()

    def _pass(self, size: int) -> None:
        """Lets a burst of about that many bytes through."""
        rest = self._bytes - size
        for _ in range(min(_RELEASE_PACKETS, len(self._queue))):
            self._bytes_passed += self._queue[0].end
            self._onward(self._oldest())
            if self._bytes <= rest:
                return

    def _allowance(self) -> int:
        """The bytes that may leave now. Each packet that arrives meanwhile lets one out in any case."""
        seconds = time.monotonic() - self._released_at
        if self._catch_up_rate is None or seconds > _LONGEST_CATCH_UP:
            return _RELEASE_BYTES
        return min(_RELEASE_BYTES, int(self._catch_up_rate * 125_000 * (_BURST_SECONDS + seconds)) - self._bytes_passed)

    def _drain(self) -> None:
        if (allowance := self._allowance()) > 0:
            self._pass(allowance)
        if self._queue:
            self._timer = asyncio.get_running_loop().call_later(_RELEASE_INTERVAL, self._drain)
        else:
            self.is_open = True
            self._on_open()
