import asyncio
import random
import time
from types import SimpleNamespace

import pytest

from vnf_agents.functions.packet import UDP
from vnf_agents.gate import BUFFER_BYTES, BUFFER_PACKETS, Gate
from vnf_agents.wire.messages import Progress
from vnf_agents.wire.tables import Hold


def run_gate(hold, events, fragment=lambda number: 0, size=100):
    """An event is a packet's number, or a token with the count that the old lane took."""

    async def run():
        passed, progress, opened = [], Progress(), asyncio.Event()
        gate = Gate(hold, lambda packet: passed.append(packet.number), progress, opened.set)
        for event in events:
            if isinstance(event, int):
                packet = SimpleNamespace(number=event, now=time.monotonic(), protocol=UDP, end=size)
                packet.fragment = fragment(event)
                gate.accept(packet)
            else:
                gate.take_token(event[0], event[1:])
        await asyncio.wait_for(opened.wait(), 30)
        return passed, progress

    return asyncio.run(run())


@pytest.mark.parametrize("seed", range(30))
def test_exactly_the_packets_that_the_old_lane_left_come_out_in_order(seed):
    chance = random.Random(seed)
    events, taken = list(range(500)), chance.randrange(500)
    for token in ((b"tap", taken), (b"tap", taken), (b"state", 0), (b"exit", 0), (b"stray", 0)):
        events.insert(chance.randrange(len(events) + 1), token)
    passed, progress = run_gate(Hold(b"tap", (b"tap", b"state"), (b"exit",)), events)
    assert (passed, progress.overflowed) == (list(range(taken, 500)), 0)


def test_copies_are_skipped_by_form_since_a_switch_mixes_the_forms():
    first, later = 0x2000, 185
    forms = [0, 0, first, first, first, later, later, later]
    passed, _ = run_gate(Hold(b"tap", (b"tap",)), [0, 1, 2, 3, (b"tap", 1, 2, 1), 4, 5, 6, 7], forms.__getitem__)
    assert passed == [1, 4, 6, 7]


def test_an_overflow_is_counted_unless_it_only_loses_copies():
    packets = list(range(BUFFER_PACKETS + 100))
    passed, progress = run_gate(Hold(b"tap", (b"tap",)), [*packets, (b"tap", 60)])
    assert (passed, progress.overflowed, progress.buffered) == (packets[100:], 40, BUFFER_PACKETS)


def test_large_frames_fill_the_buffer_by_their_bytes():
    passed, progress = run_gate(Hold(b"tap", (b"tap",)), [*range(100), (b"tap", 10)], size=BUFFER_BYTES // 64)
    assert (passed, progress.overflowed) == (list(range(36, 100)), 26)


@pytest.mark.parametrize(("waited", "opens_at"), [(100, 0), (400, 1.8), (2000, 5)])
def test_a_long_pause_is_caught_up_within_the_links_rate_but_not_for_ever(monkeypatch, waited, opens_at):
    """900 packets a second arrive, and the links take 1,000."""
    now, timers, passed, opened = 0.0, [], [], []
    loop = SimpleNamespace(call_later=lambda _, call: timers.append(call))
    monkeypatch.setattr("vnf_agents.gate.time", SimpleNamespace(monotonic=lambda: now))
    monkeypatch.setattr("vnf_agents.gate.asyncio", SimpleNamespace(get_running_loop=lambda: loop))
    hold = Hold(b"hop", (b"state",), catch_up_rate=8)
    gate = Gate(hold, lambda _: passed.append(now), Progress(), lambda: opened.append(now))
    packet = SimpleNamespace(now=0, protocol=UDP, end=1000, fragment=0)
    for _ in range(waited):
        gate.accept(packet)
    gate.take_token(b"state", ())
    for tick in range(1, 5400):
        now = tick / 900
        gate.accept(packet)
        if timers:
            timers.pop()()
    assert len(passed) == waited + 5399 and opens_at <= opened[0] <= opens_at + 0.25
    assert all(number <= 1000 * (0.2 + at) + 1 for number, at in enumerate(passed) if at <= 5)


def test_it_opens_without_the_controller():
    assert run_gate(Hold(b"hop", (b"state",), (b"exit",)), [1, 2, (b"state", 0), 3])[0] == [1, 2, 3]
