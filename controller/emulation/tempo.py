"""Picks the rate scale and the slot length that this machine can carry, from a short simulation of the scenario."""

import math
import os
import socket
import time
from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from controller.emulation.generator.messages import FRAME_BYTES
from controller.engine.run_state import RunState
from controller.engine.slots import SlotResult, run_slots
from controller.model.route_checks import route_delay
from controller.model.scenario import Scenario
from controller.steering.lanes import lanes_of
from vnf_agents.wire.labels import BUCKETS

FRAME_MEGABITS = FRAME_BYTES * 8e-6
_REHEARSAL_SECONDS = 5.0
# What things cost a userspace lab, in units of the time that this machine takes to pass a datagram through a socket.
# A sparse packet wakes a process at each hop, which costs some virtual machines far more than the datagram suggests.
_UNITS_PER_HOP, _UNITS_PER_CHANGE, _UNITS_PER_HANDOVER = 40, 4000, 20_000
# Above this, packets wait for a core and their delay tells of the machine. The rest is for planning and for moves.
_SHARE_OF_CORES = 0.3
# The generators and the delay line are one process each.
_MOST_CORES = 4
# A handover's probes and markers cross its route several times.
_HANDOVER_SECONDS, _HANDOVER_CROSSINGS = 0.2, 6
_STEADY_SECONDS = 1.0


class Tempo(NamedTuple):
    rate_scale: float
    slot_seconds: float


def choose_tempo(scenario: Scenario, rate_scale: float | None, slot_seconds: float | None) -> Tempo:
    """Fills in what is not given. The rate scale is never above the scenario's own."""
    if rate_scale and slot_seconds:
        return Tempo(rate_scale, slot_seconds)
    unit, deadline = _unit_seconds(), time.monotonic() + _REHEARSAL_SECONDS
    works, turnovers, running = [], [], set[str]()
    for result in run_slots(scenario):
        works.append(_work(result.run_state))
        changes, running = len(running ^ result.run_state.demands.keys()), set(result.run_state.demands)
        moves = len(result.handovers)
        applying = unit * (changes * _UNITS_PER_CHANGE + moves * _UNITS_PER_HANDOVER)
        turnovers.append(result.plan_seconds + applying + _handover_seconds(scenario, result))
        if time.monotonic() > deadline:
            break
    offered = _offered(scenario)
    seen = max(offered[: len(works)])
    # Slots that were not rehearsed are taken to be as busy as their demand, on routes across the network.
    peak = max(works) * max(offered) / seen if max(works) else max(offered) * 4 * _widest(scenario)
    hops_per_second = _SHARE_OF_CORES * min(len(os.sched_getaffinity(0)), _MOST_CORES) / (unit * _UNITS_PER_HOP)
    carried = _rounded_down(hops_per_second * FRAME_MEGABITS / peak) if peak else math.inf
    # Slot 0 is in place before the clock starts.
    turnover = float(np.quantile(turnovers[1:] or turnovers * (scenario.slots > 1) or [0], 0.9))
    length = round(4 * (_STEADY_SECONDS + 1.5 * turnover)) / 4
    return Tempo(rate_scale or min(scenario.rate_scale, carried), slot_seconds or length)


def _handover_seconds(scenario: Scenario, result: SlotResult) -> float:
    requests, routes = result.run_state.requests(), result.run_state.deployment.routes
    delays = [route_delay(scenario.infrastructure, requests[name], routes[name]) for name in result.handovers]
    return _HANDOVER_SECONDS + _HANDOVER_CROSSINGS * max(delays) / 1000 if delays else 0.0


def _work(run_state: RunState) -> float:
    """Mbit/s times hops. Each switch on a path is one, and so is the link or the server that follows it."""
    deployment = run_state.deployment
    return sum(
        request.rate * lane.buckets.bit_count() / BUCKETS * 2 * sum(map(len, lane.paths))
        for name, request in run_state.requests().items()
        for lane in lanes_of(request, deployment.routes[name], deployment.instances)
    )


def _offered(scenario: Scenario) -> list[float]:
    """The Mbit/s of each slot if every request were admitted."""
    steps: defaultdict[int, float] = defaultdict(float)
    for demand in scenario.demands:
        request, before = demand.request, 0.0
        rates: Iterable[float] = (demand.rates or (request.rate,))[: request.duration]
        for slot, rate in enumerate(rates, request.arrival):
            steps[slot], before = steps[slot] + rate - before, rate
        if request.duration is not None:
            steps[request.arrival + request.duration] -= before
    return list(accumulate(steps.get(slot, 0.0) for slot in range(scenario.slots)))


def _widest(scenario: Scenario) -> float:
    """About the most switches on a shortest path."""
    network = scenario.infrastructure.network
    hops = network.distances(network.nodes[:1], "hops")
    return 1 + float(hops[np.isfinite(hops)].max())


def _unit_seconds(rounds: int = 20, datagrams: int = 200) -> float:
    near, far = socket.socketpair(type=socket.SOCK_DGRAM)
    payload, costs = bytes(FRAME_BYTES), []
    with closing(near), closing(far):
        for _ in range(rounds):
            began = time.thread_time()
            for _ in range(datagrams):
                near.send(payload)
                far.recv(FRAME_BYTES)
            costs.append(time.thread_time() - began)
    return max(min(costs) / datagrams, 1e-7)


def _rounded_down(amount: float) -> float:
    """In coarse steps, so that runs on one machine mostly agree."""
    amount *= 1 + 1e-9  # or floating point would take an amount that is just on a step for less
    power = math.floor(math.log10(amount))
    step = max((step for step in (1.5, 2, 2.5, 3, 4, 5, 6, 8) if step * 10**power <= amount), default=1)
    return float(f"{step}e{power}")
