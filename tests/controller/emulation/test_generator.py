"""Whether the generator knows when it is behind, on a clock that only its own work moves."""

from types import SimpleNamespace

import pytest

from controller.emulation.generator.messages import Order, TrafficFlow
from controller.emulation.generator.traffic_generator import TrafficGenerator

MOST_PACKETS_A_SECOND = 20_000


@pytest.fixture
def play(monkeypatch):
    """Plays a second at each rate, and gives the slots' counts."""
    clock = SimpleNamespace(now=1.0, time_ns=int)
    clock.monotonic = lambda: clock.now

    def send(*_):
        clock.now += 1 / MOST_PACKETS_A_SECOND

    def wait(readable, _, __, seconds):
        clock.now += seconds
        return [readable if clock.now >= clock.end else []]

    monkeypatch.setattr("controller.emulation.generator.traffic_generator.time", clock)
    monkeypatch.setattr("controller.emulation.generator.traffic_generator.select", SimpleNamespace(select=wait))
    sockets = SimpleNamespace(open=lambda *_: SimpleNamespace(sendto=send), receive=lambda _: ())

    def play(*rates):
        generator, slots = TrafficGenerator(sockets), {}
        for slot, rate in enumerate(rates):
            slots |= generator.obey(Order(slot, {"r": TrafficFlow("a", "b", "10.0.2.1", 9, rate)})).slots
            clock.end = clock.now + 1
            generator.play_until_readable(0)
        return slots | generator.obey(Order(len(rates), {})).slots

    return play


def test_a_rate_that_it_cannot_reach_shows_as_the_time_by_which_it_is_behind(play):
    slots = play(2 * MOST_PACKETS_A_SECOND, 1000)
    assert slots[0].lag == pytest.approx(0.5, abs=0.05)
    assert slots[1].lag < 0.01 and slots[1].sent == pytest.approx(1000, abs=5)


def test_a_steep_fall_of_the_rate_is_no_lag(play):
    slots = play(10_000, 10)
    assert slots[0].sent == pytest.approx(10_000, rel=0.01)
    assert slots[1].lag < 0.01 and slots[1].sent == pytest.approx(10, abs=1)
