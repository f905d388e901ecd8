"""When a move may send a request's packets down both lanes."""

import pytest
from msgspec.structs import replace

from controller.steering.crowding import catch_up_rates, has_room_for_copies
from controller.steering.ingress import _outputs
from controller.steering.lanes import Lane, Stop
from controller.steering.steered_request import Mode, Phase, SteeredRequest
from controller.steering.wiring import Wiring
from vnf_agents.wire.labels import ALL_BUCKETS


def lane(*paths):
    stops = tuple(Stop(position, "f", path[-1]) for position, path in enumerate(paths[:-1]))
    return Lane(ALL_BUCKETS, stops, tuple(map(tuple, paths)))


def steered(old, new=None, rate=4):
    return SteeredRequest("r", 1, "a", "d", ("f",), rate, lanes=(lane(*old),), next_lanes=(lane(*new),) if new else ())


@pytest.mark.parametrize(
    ("old", "new", "link", "fits"),
    [
        (["ab", "bcd"], ["abc", "cd"], "ab", False),
        (["ab", "bcd"], ["abc", "cd"], "bc", False),
        (["ab", "bcd"], ["abc", "cd"], "cd", False),
        (["ab", "bd"], ["ac", "cd"], "ab", True),
        (["ab", "bce", "ed"], ["ab", "bcf", "fd"], "bc", True),
    ],
    ids=["shared first leg", "beyond the fork", "first leg of replies", "apart", "between functions"],
)
def test_only_a_link_that_would_carry_the_request_twice_needs_room(old, new, link, fits):
    moving = [steered(old, new)]
    assert has_room_for_copies(moving, [], {tuple(link): 7}) == fits
    assert has_room_for_copies(moving, [], {tuple(link): 8})


def test_other_requests_take_room_too():
    moving, other = steered(["ab", "bcd"], ["abc", "cd"]), steered(["ab", "bcd"], rate=1)
    assert not has_room_for_copies([moving], [other], {("a", "b"): 8.5})


def test_requests_catch_up_with_equal_shares_of_what_the_fullest_link_has_to_spare():
    first = replace(steered(["ab", "bcd"], ["abc", "cd"]), copies=False)
    second, other = replace(first, request="s", rate=2), steered(["ab", "bcd"], rate=1)
    bandwidths = {("b", "c"): 20, ("c", "d"): 10}
    assert catch_up_rates([first, second], [other], bandwidths) == {"r": 5.5, "s": 3.5}
    assert catch_up_rates([replace(first, copies=True)], [other], bandwidths) == {"r": 5}
    assert catch_up_rates([first], [other], {("c", "d"): 3}) == {"r": 4}
    assert not catch_up_rates([first], [other], {("a", "d"): 3})


@pytest.mark.parametrize(("copies", "ports"), [(True, [1, 2]), (False, [2])])
def test_without_copies_the_tap_feeds_the_new_lane_alone(copies, ports):
    tapped = replace(steered(["ab", "bd"], ["ac", "cd"]), mode=Mode.ORDERLY, phase=Phase.TAPPED, copies=copies)
    ((_, actions),) = _outputs(tapped, False, Wiring({"a": {"b": 1, "c": 2}}))
    assert [port for action, port in actions if action == "output"] == ports
