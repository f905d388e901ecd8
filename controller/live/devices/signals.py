"""Probes and end markers: frames that follow a lane behind its packets, and so prove where those are."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from controller.live.devices.agent_manager import AgentManager
from controller.live.devices.switch_interface import Switch
from controller.live.tasks import NetworkError, Promise
from controller.steering.handover_plan import Exit
from controller.steering.lanes import Lane
from controller.steering.legs import directions, legs_of
from controller.steering.pipeline import first_port
from controller.steering.steered_request import SteeredRequest
from controller.steering.wiring import Wiring
from vnf_agents.wire.labels import (
    END,
    FORMS,
    PRIMER,
    PROBE,
    PROBE_ID_BYTES,
    primer_frame,
    read_signal,
    signal_frame,
)
from vnf_agents.wire.markers import EndWatch
from vnf_agents.wire.messages import Release

# The seconds that each try waits. Most may be lost in the queue of an overloaded link.
_PROBE_WAITS = (0.5, *[0.1] * 10, 0.5)
# More at once could overflow a switch's receive buffer and cost users' packets.
_PROBES_AT_ONCE = 64


class Signals:
    """`exits` holds the end markers that are awaited, by label."""

    def __init__(self, switches: Mapping[str, Switch], wiring: Wiring, agent_manager: AgentManager) -> None:
        self.exits: dict[bytes, tuple[SteeredRequest, Exit]] = {}
        self._switches, self._wiring, self._agent_manager = switches, wiring, agent_manager
        self._watches: dict[tuple[bytes, int], EndWatch] = {}
        self._probes: dict[bytes, Promise[bytes]] = {}

    def take(self, node: str, frame: bytes, has_arrived: bool) -> None:
        """A signal that a switch has sent to the controller, on its way or at the end of its lane."""
        label, kind, body = read_signal(frame)
        if kind == PROBE and has_arrived:
            self.probe_ended(body)
        elif kind == END and label in self.exits:
            steered, way_out = self.exits[label]
            number = steered.next_lanes[0].number
            watch = self._watches.setdefault((label, number), EndWatch(number))
            if node in way_out.clear_at and watch.completes(body):
                self._watches = {key: other for key, other in self._watches.items() if key[0] in self.exits}
                for server in way_out.waiting:
                    self._agent_manager.links[server].ask(Release(steered.request, number, label))

    def prime(self, lanes: Iterable[Lane]) -> None:
        """The kernel reorders the first packets of a new cache entry, so each form of packet needs its entries ready.

        A probe is not enough: it may hit an entry for signals alone, left from a marker that came after its rule had
        gone. Each leg therefore also carries a frame that passes for data.
        """
        for lane, reply in _ways(lanes) if self._wiring.kernel_datapath else ():
            for form in FORMS:
                self._launch(lane, reply, partial(primer_frame, form=form))
                self._launch(lane, reply, partial(signal_frame, kind=PRIMER, body=bytes([form]), form=form))

    def probe_ended(self, body: bytes) -> None:
        if promise := self._probes.get(body[:PROBE_ID_BYTES]):
            promise.keep(body[PROBE_ID_BYTES:])

    def probe(self, lanes: Iterable[Lane]) -> list[bytes]:
        """Crosses each lane from end to end, both ways. Gives the labels of the hops that each probe passed."""
        ways = _ways(lanes)
        return [
            trail
            for start in range(0, len(ways), _PROBES_AT_ONCE)
            for trail in self._cross(ways[start : start + _PROBES_AT_ONCE])
        ]

    def _cross(self, ways: Sequence[tuple[Lane, bool]]) -> list[bytes]:
        flying = {os.urandom(PROBE_ID_BYTES): way for way in ways}
        trails = dict.fromkeys(flying, b"")
        self._probes.update({name: Promise() for name in flying})
        try:
            for patience in _PROBE_WAITS:
                for name, way in flying.items():
                    self._launch(*way, partial(signal_frame, kind=PROBE, body=name))
                deadline = time.monotonic() + patience
                for name in list(flying):
                    try:
                        trails[name] = self._probes[name].wait(max(0.0, deadline - time.monotonic()))
                    except NetworkError:
                        continue
                    del flying[name]
                if not flying:
                    return list(trails.values())
        finally:
            for name in trails:
                del self._probes[name]
        lane, _ = next(iter(flying.values()))
        raise NetworkError(f"no probe got through {', '.join(f'{s.instance} on {s.server}' for s in lane.stops)}")

    def _launch(self, lane: Lane, reply: bool, frame_for: Callable[[bytes, bytes], bytes]) -> None:
        tunnel, label, _ = legs_of(lane, reply)[0]
        assert tunnel
        for stop in lane.stops:
            if not self._agent_manager.is_up(stop.server):
                raise NetworkError(f"the agent of {stop.server} was lost")
        port = first_port(tunnel, self._wiring)
        if tunnel.path[0] not in self._switches or port is None:
            raise NetworkError(f"switch {tunnel.path[0]} is not connected")
        self._switches[tunnel.path[0]].send_frame(port, frame_for(tunnel.label, label))


def _ways(lanes: Iterable[Lane]) -> list[tuple[Lane, bool]]:
    return [(lane, reply) for lane in lanes if lane.stops for reply in directions(lane)]
