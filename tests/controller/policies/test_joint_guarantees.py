"""What `joint` promises on any scenario. Most tests run with and without the exact program, as large slots do."""

from dataclasses import replace
from itertools import count, pairwise

import pytest

from controller.engine.simulation import simulate
from controller.engine.slots import run_slots
from controller.model.handovers import handovers
from controller.policies.joint import Joint
from controller.policies.joint.core import effort
from controller.policies.joint.exact.candidates import BoundedProgram
from controller.scenario.loading import load_scenario, scenario_from_data
from scripts.benchmarks import small
from tests.controller.policies.test_joint import last, line, servers_of
from tests.random_scenarios import random_scenario
from tests.shared_files import ROOT, shared_file


@pytest.fixture(params=["exact", "search"])
def either_way(request, monkeypatch):
    if request.param == "search":
        monkeypatch.setattr(Joint, "parameters", replace(Joint.parameters, exact_requests=0, exact_singles=0))


def scenario(links, servers, requests, functions=None, **fields):
    """Links are (ends, delay, cost, bandwidth). Requests go from a to z through fw unless they say otherwise."""
    keys = ("between", "delay", "cost", "bandwidth")
    usual = {"source": "a", "destination": "z", "rate": 10, "chain": ["fw"], "duration": 1}
    data = {
        "topology": {"links": [dict(zip(keys, (list(ends), *rest), strict=False)) for ends, *rest in links]},
        "servers": [{"name": f"s{at}", **server} for at, server in enumerate(servers)],
        "functions": functions or {"fw": {"cpu": 1}},
        "requests": [{"id": f"r{at}", **usual, **request} for at, request in enumerate(requests)],
    }
    return scenario_from_data(data | fields)


def handovers_by_slot(scenario):
    deployments = [result.run_state.deployment for result in run_slots(scenario)]
    return [len(handovers(*pair)) for pair in pairwise(deployments)]


@pytest.mark.parametrize("seed", range(40))
def test_a_small_scenario_is_solved_as_well_as_by_any_other_means(seed):
    assert small.faults(seed) == []


@pytest.mark.parametrize(
    ("seed", "cause"),
    [
        (1123, "rival_served_the_same"),
        (1411, "rival_served_at_a_loss"),
        (1931, "rival_served_others"),
        (2699, "rival_served_less"),
    ],
)
def test_the_benchmark_tells_how_a_rival_first_differs(seed, cause):
    assert small.first_difference(*small.draw(seed), "embedding") == cause


@pytest.mark.parametrize(("requests", "programs"), [(3, 1), (12, 0)])
def test_a_slot_whose_program_would_take_seconds_is_left_to_the_search(monkeypatch, requests, programs):
    solved, solve = [], BoundedProgram.solve
    monkeypatch.setattr(BoundedProgram, "solve", lambda self, **limits: solved.append(self) or solve(self, **limits))
    functions = {name: {"cpu": 1, "capacity": 29, "setup_cost": 5} for name in ("fw", "nat")}
    servers = [{"at": node, "cpu": 8} for node in "amnz"]
    chains = [{"chain": ["fw", "nat"]}] * requests
    result = simulate(scenario([("am", 1), ("mn", 1), ("nz", 1)], servers, chains, functions))
    assert (result.admitted, len(solved)) == (requests, programs)


def test_a_shortlist_never_decides_a_rejection(either_way):
    crowd = [f"n{at}" for at in range(30)]
    links = [("az", 1), (("a", "hub"), 1, 0, 5), ("ay", 50), *((("hub", node), 1) for node in crowd)]
    functions = {"fw": {"cpu": 1}, "nat": {"cpu": 1}}
    result = last(scenario(links, [{"at": node} for node in (*crowd, "y")], [{"chain": ["fw", "nat"]}], functions))
    assert servers_of(result) == ["s30", "s30"]


def test_a_path_between_the_cheapest_and_the_quickest_is_found(either_way):
    links = [("az", 1, 9), ("am", 2, 1), ("mz", 2, 1), ("an", 30), ("nz", 30)]
    request = {"max_delay": 8, "payment": 25}
    assert simulate(scenario(links, [{"at": "z"}], [request], objective="profit")).profit == pytest.approx(5)


def test_a_split_fills_each_bottleneck_to_the_brim(either_way):
    links = [("az", 1, 0, 17), ("am", 1, 0, 41), ("mz", 1), ("an", 2, 0, 33), ("nz", 1)]
    assert simulate(scenario(links, [{"at": "z"}], [{"rate": 91, "splittable": True}])).admitted == 1


def test_equal_cost_goes_to_the_lower_delay(either_way):
    links = [("az", 1), ("am", 9), ("mn", 1)]
    requests = [{}, {"source": "m", "destination": "n"}] * 4
    deployment = last(scenario(links, [{"at": "m"}, {"at": "a"}], requests)).run_state.deployment
    assert not any({"a", "m"} <= set(segment.path) for segment in deployment.segments())


@pytest.mark.parametrize("resource", ["cpu", "memory"])
def test_an_instance_with_many_users_makes_way_whichever_resource_is_short(either_way, resource):
    functions = {name: {resource: 2, "setup_cost": 50} for name in ("fw", "ids")}
    requests = [*[{"rate": 1, "duration": 5}] * 20, {"chain": ["ids"], "max_delay": 2, "arrival": 1}]
    servers = [{"at": "a", resource: 2}, {"at": "m", resource: 2}]
    result = simulate(scenario([("az", 1), ("am", 5)], servers, requests, functions, slots=2))
    assert (result.admitted, result.migrations) == (21, 1)


def test_of_two_requests_that_cost_the_same_the_shorter_is_admitted():
    for durations in ((2, 5), (5, 2)):
        requests = [{"rate": 60, "duration": slots} for slots in durations]
        result = last(line(requests, servers=[{"name": "west", "at": "a", "cpu": 4}], slots=1))
        assert result.admitted == [f"r{durations.index(2)}"]


def test_a_displaced_request_does_not_displace_the_newcomer_again(either_way):
    functions = {"fw": {"cpu": 3, "setup_cost": 5}, "nat": {"cpu": 3, "cpu_per_mbps": 0.01, "setup_cost": 5}}
    requests = [{"payment": 20}, {"chain": ["nat"], "payment": 90}, {"chain": ["nat"], "rate": 30}]
    result = simulate(scenario([("az", 1)], [{"at": "a", "cpu": 6}], requests, functions, objective="profit"))
    assert result.profit == 85


def test_requests_of_different_slots_share_a_start(either_way):
    requests = [{"arrival": slot, "payment": 10} for slot in range(12)]
    result = simulate(line(requests, function={"setup_cost": 35}, objective="profit", slots=12))
    assert (sorted(result.rejected), result.profit) == (["r0", "r1", "r2"], 55)


@pytest.mark.parametrize("shared", [True, False])
def test_a_burst_after_a_trickle_risks_no_more_than_the_trickle_would_have_earned(shared):
    requests = [{"arrival": slot, "payment": 10, "duration": 1, "rate": 90} for slot in (0, 1, 2, *[3] * 40)]
    servers, function = [{"name": "west", "at": "a", "cpu": 400}], {"setup_cost": 35, "shared": shared}
    result = simulate(line(requests, servers, function, objective="profit", slots=4))
    assert (result.admitted, result.profit) == (1, -25)


def test_a_stream_that_needs_many_instances_soon_gets_them():
    requests = [{"arrival": slot, "payment": 10, "duration": 1} for slot in range(20) for _ in range(20)]
    servers, function = [{"name": "west", "at": "a", "cpu": 400}], {"setup_cost": 35, "shared": False}
    result = last(line(requests, servers, function, objective="profit", slots=20))
    assert len(result.admitted) == 20 and result.run_state.totals.profit > 2000


def test_requests_that_come_too_rarely_to_share_a_start_stay_rejected():
    requests = [{"arrival": 12 * at, "payment": 10, "duration": 1} for at in range(6)]
    function = {"setup_cost": 15, "running_cost": 2}
    assert simulate(line(requests, function=function, objective="profit", slots=61)).admitted == 0


@pytest.mark.parametrize(("price", "expected"), [(0, 1), (30, 1), (50, 0)])
def test_a_handover_must_gain_more_than_it_costs(either_way, price, expected):
    # Once r0 has left the free link, r1 would save 10 in each of its last 4 slots.
    links = [("az", 1, 0, 10), ("am", 1, 1), ("mz", 1)]
    requests = [{"duration": 2, "max_delay": 1}, {"arrival": 1, "duration": 5}]
    assert sum(handovers_by_slot(scenario(links, [{"at": "z"}], requests, slots=4, handover_cost=price))) == expected


@pytest.mark.parametrize("requests", [12, 60])
def test_max_handovers_holds_in_every_slot(requests):
    def most(**options):
        drawn = (
            random_scenario(seed, "costs", "delay_bounds", requests=requests, policy_options=options)
            for seed in range(3)
        )
        return max(max(handovers_by_slot(one)) for one in drawn)

    assert most(max_handovers=0) == 0
    assert most(max_handovers=1) <= 1 < most()


def test_a_request_that_outgrows_its_instance_moves_whatever_the_cap():
    requests = [{"rate": [40, 90]}, {"rate": 40}]
    assert not last(line(requests, slots=2, policy_options={"max_handovers": 0})).run_state.deployment.degraded


def test_a_request_gets_its_rate_in_the_slot_in_which_another_leaves_it_the_room(either_way):
    servers, functions = [{"at": "a", "cpu": 101}, {"at": "b", "cpu": 151}], {"fw": {"cpu": 1, "cpu_per_mbps": 1}}
    requests = [{"rate": [50, 90], "max_delay": 2, "duration": 2}, {"rate": [50, 200], "duration": 2}]
    result = last(scenario([("az", 1), ("ab", 5)], servers, requests, functions, slots=2))
    assert list(result.run_state.deployment.degraded) == ["r1"]


def test_an_idle_instance_that_moves_for_free_spares_a_start(either_way):
    requests, instances = [{"destination": "a", "max_delay": 1}], [{"id": "old", "function": "fw", "server": "east"}]
    result = simulate(line(requests, function={"setup_cost": 9}, instances=instances, idle_migration="free"))
    assert (result.admitted, result.cost, result.migrations) == (1, 0, 1)


def test_an_instance_that_demand_has_just_left_moves_in_place_of_a_start(either_way):
    requests = [{"destination": "a", "max_delay": 0.5}, {"source": "z", "max_delay": 0.5, "arrival": 1}]
    result = simulate(scenario([("az", 1)], [{"at": "a"}, {"at": "z"}], requests, {"fw": {"setup_cost": 50}}, slots=2))
    assert (result.admitted, result.cost, result.migrations) == (2, 50 + 10, 1)


def test_instances_follow_the_sun(either_way):
    day = replace(load_scenario(ROOT / "examples/follow_the_sun.yaml"), slots=20)
    fixed = replace(day, infrastructure=replace(day.infrastructure, migration_cost=1e6))
    assert simulate(day).cost < 0.9 * simulate(fixed).cost


def test_arrivals_that_the_time_limit_leaves_untried_are_told_so(monkeypatch):
    ticks = count()
    monkeypatch.setattr(effort, "monotonic", lambda: next(ticks))
    result = last(line([{"rate": 0.1}] * 400, policy_options={"time_limit": 40}))
    assert 32 <= len(result.admitted) < 400
    assert all("time_limit ran out" in reason for reason in result.rejected.values())


def test_past_the_time_limit_a_long_search_gives_up_and_says_so(monkeypatch):
    ticks = count()
    monkeypatch.setattr(effort, "monotonic", lambda: next(ticks))
    nodes = [f"n{at}" for at in range(40)]
    ways = [link for node in nodes for link in ((("a", node), 1, 0, 10), ((node, "z"), 1))]
    wide = scenario(ways, [{"at": "z"}], [{"rate": 400, "splittable": True}])
    assert last(wide).admitted == ["r0"]
    assert "time_limit ran out" in last(replace(wide, policy_options={"time_limit": 0.1})).rejected["r0"]


def test_a_split_that_the_links_cannot_carry_is_told_what_they_have(either_way):
    ways = [link for node in "bcd" for link in ((("a", node), 1, 0, 10), ((node, "z"), 1))]
    result = last(scenario(ways, [{"at": "z"}], [{"rate": 31, "splittable": True}]))
    assert result.rejected == {"r0": "all paths from a to z have 30 Mbit/s to spare; it needs 31"}


def test_instances_are_filled_where_load_alone_takes_the_room():
    result = simulate(load_scenario(shared_file("cases/planning/us-carrier.json")))
    assert result.admitted == 40 and len(result.deployment.instances) < 47
