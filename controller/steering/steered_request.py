"""How one request is steered now, and how far a change to that has come."""

from collections import defaultdict
from collections.abc import Iterator
from enum import StrEnum

from msgspec import Struct, structs

from controller.model.deployment import Instance, Route
from controller.model.request import Request
from controller.routing.draft import served_rate
from controller.steering.lanes import Lane


def metered_rate(request: Request, route: Route) -> float:
    """An elastic request's meter sits at its upper bound, so that its demand can show."""
    return request.elastic.high if request.elastic else served_rate(route)


class Phase(StrEnum):
    """Until CUT is stored, a handover can be undone without loss. Once FLIPPED is stored, it cannot be undone."""

    STEADY = "steady"
    PREPARED = "prepared"
    TAPPED = "tapped"
    CUT = "cut"
    FLIPPED = "flipped"


class Mode(StrEnum):
    """How a request changes lanes. Each mode keeps less than the one before, and needs less of the network."""

    ORDERLY = "orderly"  # every packet, in order
    SALVAGE = "salvage"  # the state, from agent to agent
    RESTORE = "restore"  # the state as of its last checkpoint
    NAIVE = "naive"  # nothing


class SteeredRequest(Struct, frozen=True):
    """`number` picks the request's block of addresses. `rate` is that of its `meters`, in Mbit/s.

    Without a `match`, a request has a `port` of its own, or takes the `rest` of the traffic between its hosts, or both.
    A handover without `copies` takes the packets off the old lanes before the cut, and they wait on the new ones.
    With a `catch_up_rate`, those that have waited leave no faster than that.
    """

    request: str
    number: int
    source: str
    destination: str | None
    chain: tuple[str, ...]
    rate: float
    match: str | None = None
    port: int | None = None
    rest: bool = False
    lanes: tuple[Lane, ...] = ()
    next_lanes: tuple[Lane, ...] = ()
    phase: Phase = Phase.STEADY
    mode: Mode = Mode.NAIVE
    idle_timeout: int = 0
    meters: tuple[int, ...] = ()
    may_split: bool = False
    copies: bool = True
    catch_up_rate: float | None = None

    @property
    def is_divisible(self) -> bool:
        """Whether a packet's lane depends on its bucket, now or perhaps after a later handover."""
        return self.may_split or len(self.lanes) > 1 or len(self.next_lanes) > 1

    @property
    def all_lanes(self) -> tuple[Lane, ...]:
        return self.lanes + self.next_lanes

    def pairs(self) -> Iterator[tuple[int, Lane, Lane]]:
        """Each old and new lane that share buckets, with the tap that marks their packets."""
        sharing = ((old, new) for old in self.lanes for new in self.next_lanes if old.buckets & new.buckets)
        return ((tap, old, new) for tap, (old, new) in enumerate(sharing, 1))

    def transfers(self) -> dict[tuple[int, str | None, str], int]:
        """The buckets of each stage that go from one server to another. With no old lanes, the origin is None."""
        moving: defaultdict[tuple[int, str | None, str], int] = defaultdict(int)
        for _, old, new in self.pairs():
            origins = {stop.position: stop.server for stop in old.stops}
            for stop in new.stops:
                if origins.get(stop.position, stop.server) != stop.server:
                    moving[stop.position, origins[stop.position], stop.server] |= old.buckets & new.buckets
        for new in () if self.lanes else self.next_lanes:
            for stop in new.stops:
                moving[stop.position, None, stop.server] |= new.buckets
        return moving

    def instances(self, lanes: tuple[Lane, ...]) -> set[Instance]:
        return {
            Instance(stop.instance, self.chain[stop.position], stop.server) for lane in lanes for stop in lane.stops
        }

    def in_phase(self, phase: Phase) -> "SteeredRequest":
        return structs.replace(self, phase=phase)

    def settled_on(self, lanes: tuple[Lane, ...]) -> "SteeredRequest":
        return structs.replace(
            self, lanes=lanes, next_lanes=(), phase=Phase.STEADY, mode=Mode.NAIVE, copies=True, catch_up_rate=None
        )
