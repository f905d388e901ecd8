"""Has each running request send at its rate, and keeps account of what becomes of the packets."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, count
from statistics import fmean
from typing import Any

import msgspec

from controller.emulation.generator.messages import Order, Outturn, Receipt, SlotCount, TrafficFlow
from controller.emulation.measurements import RequestRow
from controller.emulation.tempo import FRAME_MEGABITS
from controller.engine.run_state import RunState
from controller.errors import ChainshiftError
from controller.lab.supervisor_link import start_generator
from controller.model.infrastructure import Infrastructure
from controller.model.request import Request
from controller.model.scenario import Demand, Scenario
from controller.state_folder.home import Home
from controller.steering.lanes import Lane, lanes_of
from vnf_agents.wire.labels import BUCKETS

# Below the ports that requests get for their own.
_SPARE_PORT = 20000
# Beyond its planned delay, a packet may wait in full queues.
_QUEUE_SECONDS, _LAST_QUEUE_SECONDS = 0.3, 1.5
_LINGER_SECONDS = 3.0
_ANSWER_SECONDS = 60.0


@dataclass
class _Account:
    """`delays` has the share of its packets that the plan now gives each delay, and `planned` all packets so far."""

    demand: Demand
    flow: TrafficFlow
    rates: list[float] = field(default_factory=list)
    delays: Mapping[float, float] = field(default_factory=dict)
    planned: defaultdict[float, float] = field(default_factory=lambda: defaultdict(float))
    ended: float = math.inf


class RequestTraffic:
    """`planned_delays` holds for each slot the planned delays of its packets, as their sum and their number."""

    def __init__(self, home: Home, scenario: Scenario) -> None:
        self.counts: defaultdict[int, SlotCount] = defaultdict(SlotCount)
        self.planned_delays: defaultdict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
        self._scenario, self._slot = scenario, 0
        self._accounts: dict[str, _Account] = {}
        self._rows: dict[str, RequestRow | None] = {}
        self._socket = start_generator(home)
        self._socket.settimeout(_ANSWER_SECONDS)
        self._lines = self._socket.makefile("rb")
        self._hear()

    def close(self) -> None:
        self._lines.close()
        self._socket.close()

    def leave_for(self, slot: int) -> None:
        """Stops the requests that end before `slot` and slows those that shrink, since that slot takes their room."""
        flows, now = {}, time.monotonic()
        for name, account in self._accounts.items():
            if account.demand.request.slots_left(slot) > 0:
                rate = min(account.flow.rate, self._packet_rate(account.demand.at(slot)))
                flows[name] = msgspec.structs.replace(account.flow, rate=rate)
            else:
                account.ended = min(account.ended, now)
        over = [name for name, account in self._accounts.items() if account.ended < now - _LINGER_SECONDS]
        self._order(Order(slot, flows, patience=self._longest_way() + _QUEUE_SECONDS, collect=over))

    def follow(self, run_state: RunState, reach: Mapping[str, Mapping[str, Any]], spread: float) -> None:
        """Starts what a slot has admitted and raises what has grown. `reach` has the status of each request."""
        flows, requests, deployment = {}, run_state.requests(), run_state.deployment
        lanes = {
            name: lanes_of(requests[name], route, deployment.instances) for name, route in deployment.routes.items()
        }
        claimed = {port for request in requests.values() if (port := _matched_port(request))}
        spare = next(port for port in count(_SPARE_PORT, -1) if port not in claimed)
        for name, request in requests.items():
            port = _matched_port(request) or reach[name]["port"] or spare
            connections = BUCKETS if request.splittable or len(lanes[name]) > 1 else 1
            ends = request.source, request.destination
            flows[name] = TrafficFlow(*ends, reach[name]["address"], port, self._packet_rate(request), connections)
        self._order(Order(run_state.slot, flows, spread))
        for name, flow in flows.items():
            self._rows.setdefault(name)
            account = self._accounts.setdefault(name, _Account(run_state.demands[name], flow))
            account.flow, account.delays = flow, _delays(self._scenario.infrastructure, requests[name], lanes[name])
            account.rates.append(requests[name].rate)
        for name in self._accounts.keys() - flows.keys():
            self._accounts[name].ended = min(self._accounts[name].ended, time.monotonic())

    def finish(self) -> tuple[RequestRow, ...]:
        """In the order of admission."""
        self._order(Order(self._slot, {}, 0, self._longest_way() + _LAST_QUEUE_SECONDS, list(self._accounts)))
        return tuple(filter(None, self._rows.values()))

    def _packet_rate(self, request: Request) -> float:
        """A host's packets to itself never reach a switch."""
        if request.source == request.destination:
            return 0.0
        # A meter is set in whole kbit/s.
        megabits = request.rate * self._scenario.rate_scale
        return min(megabits, max(1, round(megabits * 1000)) / 1000) / FRAME_MEGABITS

    def _longest_way(self) -> float:
        return max((delay for account in self._accounts.values() for delay in account.delays), default=0) / 1000

    def _order(self, order: Order) -> None:
        outturn = self._hear(msgspec.json.encode(order) + b"\n")
        self.counts.update(outturn.slots)
        for name, packets in outturn.sent.items():
            for delay, share in self._accounts[name].delays.items():
                self._accounts[name].planned[delay] += packets * share
                self.planned_delays[self._slot][0] += packets * share * delay
                self.planned_delays[self._slot][1] += packets * share
        for name, receipt in outturn.receipts.items():
            self._rows[name] = self._row(self._accounts.pop(name), receipt)
        self._slot = order.slot

    def _hear(self, question: bytes = b"") -> Outturn:
        try:
            self._socket.sendall(question)
            return msgspec.json.decode(self._lines.readline(), type=Outturn)
        except (OSError, msgspec.DecodeError) as error:
            raise ChainshiftError("the traffic generators have stopped, or the lab has") from error

    def _row(self, account: _Account, receipt: Receipt) -> RequestRow:
        request = account.demand.request
        counts = receipt.sent, receipt.sent - receipt.received, receipt.reordered, receipt.duplicated
        delays = _median(account.planned or account.delays), _median(receipt.delays), max(receipt.delays, default=None)
        rate = receipt.received_bytes * 8e-6 / receipt.seconds / self._scenario.rate_scale
        bound = request.max_delay if request.max_delay < math.inf else None
        return RequestRow(request.id, *counts, *delays, bound, round(fmean(account.rates), 6), round(rate, 6))


def _matched_port(request: Request) -> int | None:
    return ports[0][0] if request.match and (ports := request.match.ports("udp")) else None


def _delays(infrastructure: Infrastructure, request: Request, lanes: Iterable[Lane]) -> dict[float, float]:
    buckets = Counter[float]()
    for lane in lanes:
        functions = (infrastructure.functions[request.chain[stop.position]].delay for stop in lane.stops)
        delay = sum(map(infrastructure.network.path_delay, lane.paths)) + sum(functions)
        buckets[round(delay, 6)] += lane.buckets.bit_count()
    return {delay: number / BUCKETS for delay, number in buckets.items()}


def _median(weights: Mapping[float, float]) -> float | None:
    """The lower one, if there are two."""
    values, half = sorted(weights), sum(weights.values()) / 2
    sums = accumulate(weights[value] for value in values)
    return next((value for value, so_far in zip(values, sums, strict=True) if so_far >= half), None)
