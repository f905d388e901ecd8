"""Works out who waits for what when a request changes lanes. docs/migration.md tells the whole procedure."""

from collections import defaultdict
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from controller.model.network import Network, Path
from controller.steering.lanes import Lane, Stop
from controller.steering.legs import Leg, Tunnel, directions, legs_of, with_tap
from controller.steering.steered_request import Mode, SteeredRequest
from vnf_agents.wire.tables import Give, HandoverSpec, Hold, Tap


class Exit(NamedTuple):
    """An old lane's last leg. Once its end marker is at any switch of `clear_at`, the `waiting` servers may send."""

    tunnel: Tunnel
    clear_at: Path
    waiting: frozenset[str]


@dataclass
class HandoverPlan:
    """`exits` goes by the label of the leg, which is also the token that its end marker stands for."""

    specs: dict[str, HandoverSpec] = field(default_factory=dict)
    exits: dict[bytes, Exit] = field(default_factory=dict)


def plan_handover(steered: SteeredRequest) -> HandoverPlan:
    if steered.mode in (Mode.RESTORE, Mode.NAIVE) or not steered.next_lanes:
        return HandoverPlan()
    return _Planner(steered).plan()


def reply_cut_lag(steered: SteeredRequest, network: Network) -> float:
    """How many milliseconds after the forward cut to cut the replies; negative for before.

    A stage hands over once both directions have ended. Timing the cuts so that both end markers reach it together
    shortens the pause. Correctness does not depend on it.
    """
    lags = []
    for _, old, new in steered.pairs():
        servers = {stop.position: stop.server for stop in new.stops}
        inner = [network.path_delay(path) for path in old.paths[1 : len(old.stops)]]
        for index, stop in enumerate(old.stops):
            if old.reaches_destination and servers.get(stop.position, stop.server) != stop.server:
                lags.append(sum(inner[:index]) - sum(inner[index:]))
    return fmean(lags) if lags else 0.0


class _Planner:
    def __init__(self, steered: SteeredRequest) -> None:
        self._steered = steered
        self._plan = HandoverPlan()
        self._needs: defaultdict[tuple[str, bytes], dict[bytes, None]] = defaultdict(dict)
        self._exits: defaultdict[tuple[str, bytes], dict[bytes, None]] = defaultdict(dict)
        self._gives: dict[tuple[int, str, str, bool | None], tuple[bytes, dict[bytes, None], list[int]]] = {}

    def plan(self) -> HandoverPlan:
        orderly = self._steered.mode is Mode.ORDERLY
        for tap, old, new in self._steered.pairs():
            for reply in directions(new):
                old_legs = legs_of(old, reply) if reply in directions(old) else []
                self._follow_stages(tap, old, new, old_legs, legs_of(new, reply), reply)
                if orderly and old_legs:
                    self._tap_entry(tap, old.buckets & new.buckets, old_legs[0], legs_of(new, reply)[0])
                    self._guard_exit(tap, old_legs, legs_of(new, reply))
        for (position, origin, target, _), (token, after, buckets) in self._gives.items():
            give = Give(tuple(after) if orderly else (), target, token, position, buckets[0])
            self._spec(origin).gives.append(give)
        for server, label in dict.fromkeys([*self._needs, *self._exits]):
            needs, exits = tuple(self._needs[server, label]), tuple(self._exits[server, label])
            hold = Hold(label, needs, exits, self._steered.copies, self._steered.catch_up_rate)
            self._spec(server).holds.append(hold)
        # Every server on an old lane has to pass the end markers on.
        for lane in self._steered.lanes if orderly else ():
            for stop in lane.stops:
                self._spec(stop.server)
        return self._plan

    def _follow_stages(
        self, tap: int, old: Lane, new: Lane, old_legs: list[Leg], new_legs: list[Leg], reply: bool
    ) -> None:
        """A new hop waits until its stage is done with the old lane: in both directions, if the state must move."""
        origins = {stop.position: stop.server for stop in old.stops}
        for index, (_, _, stop) in enumerate(new_legs):
            if stop is None or stop.position not in origins:
                continue
            origin = origins[stop.position]
            moves = origin != stop.server
            if not moves and (not old_legs or self._steered.mode is not Mode.ORDERLY):
                continue
            key = (stop.position, origin, stop.server, None if moves else reply)
            token, after, buckets = self._gives.setdefault(key, (b"give %d" % len(self._gives), {}, [0]))
            for way in directions(old) if moves else (reply,):
                after.update({leg.label: None for leg in legs_of(old, way) if _is_at(leg.stop, stop.position)})
            buckets[0] |= old.buckets & new.buckets if moves else 0
            self._needs[self._gate(tap, new_legs, index)][token] = None

    def _tap_entry(self, tap: int, buckets: int, old: Leg, new: Leg) -> None:
        """The old first hop says how many packets it served, and the new one skips that many copies."""
        assert old.stop and new.stop
        copy_label = with_tap(new.label, tap)
        self._spec(old.stop.server).taps.append(Tap(with_tap(old.label, tap), buckets, new.stop.server, copy_label))
        self._needs[new.stop.server, copy_label][copy_label] = None

    def _guard_exit(self, tap: int, old: list[Leg], new: list[Leg]) -> None:
        """A host cannot sort packets, so the new last hop waits until the old lane is empty up to where they merge."""
        if old[-1].stop or new[-1].stop:
            return
        old_stop, new_stop, old_way, new_way = old[-2].stop, new[-2].stop, old[-1].tunnel, new[-1].tunnel
        assert old_stop and new_stop and old_way and new_way
        if (old_stop.position, old_stop.server, old_way) == (new_stop.position, new_stop.server, new_way):
            return
        token = old[-1].label
        known = self._plan.exits.get(token, Exit(old_way, old_way.path, frozenset()))
        clear_at = min(known.clear_at, _common_end(old_way.path, new_way.path), key=len)
        self._plan.exits[token] = Exit(old_way, clear_at, known.waiting | {new_stop.server})
        self._exits[self._gate(tap, new, len(new) - 2)][token] = None

    def _gate(self, tap: int, legs: list[Leg], index: int) -> tuple[str, bytes]:
        _, label, stop = legs[index]
        assert stop
        return stop.server, label if index else with_tap(label, tap)

    def _spec(self, server: str) -> HandoverSpec:
        return self._plan.specs.setdefault(server, HandoverSpec(self._steered.next_lanes[0].number))


def _is_at(stop: Stop | None, position: int) -> bool:
    return stop is not None and stop.position == position


def _common_end(old: Path, new: Path) -> Path:
    """The switches from the one where the two paths merge."""
    shared = 1
    while shared < min(len(old), len(new)) and old[-shared - 1] == new[-shared - 1]:
        shared += 1
    return old[-shared:]
