"""The room that links have for what a handover adds: the copies that a tap makes, and the packets that have waited."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from controller.model.tolerance import exceeds
from controller.steering.lanes import Lane
from controller.steering.steered_request import SteeredRequest
from vnf_agents.wire.labels import BUCKETS

Way = tuple[str, str]


def has_room_for_copies(
    moving: Sequence[SteeredRequest], others: Iterable[SteeredRequest], bandwidths: Mapping[Way, float]
) -> bool:
    copies = _copies(moving, bandwidths)
    loads = _all_loads((*moving, *others) if copies else ())
    return not any(exceeds(loads[way] + rate, bandwidths[way]) for way, rate in copies.items())


def catch_up_rates(
    moving: Sequence[SteeredRequest], others: Iterable[SteeredRequest], bandwidths: Mapping[Way, float]
) -> dict[str, float]:
    """Each one's rate with its share of what the fullest link of its next lanes has to spare, if any has a limit."""
    loads = _all_loads((*moving, *others)) + _copies([steered for steered in moving if steered.copies], bandwidths)
    ways = {steered.request: _loads(steered, steered.next_lanes).keys() & bandwidths.keys() for steered in moving}
    users = Counter(way for own in ways.values() for way in own)
    return {
        steered.request: steered.rate + max(0, min((bandwidths[way] - loads[way]) / users[way] for way in own))
        for steered in moving
        if (own := ways[steered.request])
    }


def _copies(moving: Iterable[SteeredRequest], bandwidths: Mapping[Way, float]) -> Counter[Way]:
    """A link carries a request twice if it is on both lanes, and on a first leg of either, forward or for replies."""
    copies = Counter[Way]()
    for steered in moving:
        for _, old, new in steered.pairs():
            first_legs = {way for lane in (old, new) for way in _both_ways(lane.paths[0], lane.paths[-1])}
            for way in first_legs & _both_ways(*old.paths) & _both_ways(*new.paths) & bandwidths.keys():
                copies[way] += _share(steered, old.buckets & new.buckets)  # type: ignore[assignment]
    return copies


def _all_loads(steered_requests: Iterable[SteeredRequest]) -> Counter[Way]:
    loads = Counter[Way]()
    for steered in steered_requests:
        loads.update(_loads(steered, steered.lanes) | _loads(steered, steered.next_lanes))
    return loads


def _loads(steered: SteeredRequest, lanes: Iterable[Lane]) -> Counter[Way]:
    loads = Counter[Way]()
    for lane in lanes:
        for way in (way for path in lane.paths for way in pairwise(path)):
            loads[way] += _share(steered, lane.buckets)  # type: ignore[assignment]
    return loads


def _share(steered: SteeredRequest, buckets: int) -> float:
    return steered.rate * buckets.bit_count() / BUCKETS


def _both_ways(*paths: Sequence[str]) -> set[Way]:
    return {way for path in paths for way in (*pairwise(path), *pairwise(path[::-1]))}
