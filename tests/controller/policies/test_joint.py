"""The joint planner as a user meets it: valid plans, calm behaviour in a small lab, and the benchmark targets."""

import json
import math
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from controller.engine.run_state import RunState
from controller.engine.slots import decide_slot, run_slots
from controller.model.curves import Expression, Linear
from controller.model.function import Function
from controller.model.request import Arc, Request
from controller.model.scenario import Demand
from controller.policies.joint import Joint
from controller.policies.joint.settlement.idle_rules import worth_keeping
from controller.scenario.loading import scenario_from_data
from tests.controller.policies.disrupted_runs import decisions, disrupted_run, what_survives
from tests.random_scenarios import random_scenario, some_features
from tests.shared_files import ROOT, audited_run, reference

OBJECTIVES = ("admitted", "profit", "cost")


def line(requests, servers=None, function=None, link=None, **fields):
    """The nodes a to d in a row, 1 ms apart, and one function, fw."""
    links = [{"between": list(pair), "delay": 1, **(link or {})} for pair in ("ab", "bc", "cd")]
    return scenario_from_data(
        {
            "topology": {"nodes": list("abcd"), "links": links},
            "servers": servers or [{"name": "west", "at": "a", "cpu": 4}, {"name": "east", "at": "d", "cpu": 4}],
            "functions": {"fw": {"cpu": 4, "capacity": 100, **(function or {})}},
            "requests": [
                {"id": f"r{number}", "source": "a", "destination": "d", "rate": 10, "chain": ["fw"], **request}
                for number, request in enumerate(requests)
            ],
            **fields,
        }
    )


def last(scenario):
    return list(run_slots(scenario))[-1]


def servers_of(result):
    return sorted(instance.server for instance in result.run_state.deployment.instances.values())


@pytest.mark.parametrize("seed", range(24))
def test_plans_stay_valid_through_failures_and_a_restart_changes_nothing(seed):
    scenario = random_scenario(seed, *some_features(seed), objective=OBJECTIVES[seed % 3], requests=16)
    assert decisions(disrupted_run(scenario)) == decisions(disrupted_run(scenario, restart=True))


@pytest.mark.parametrize("seed", range(4))
def test_a_restart_changes_nothing_under_overload(seed):
    features = some_features(seed, without=("high_rates", "fixed_instances"))
    scenario = random_scenario(seed, *features, objective=OBJECTIVES[seed % 2], requests=130, slots=4)
    assert decisions(disrupted_run(scenario)) == decisions(disrupted_run(scenario, restart=True))


def test_another_process_decides_the_same():
    program = (
        "from controller.engine.slots import run_slots; from tests.random_scenarios import *;"
        "scenario = random_scenario(3, 'costs', 'delay_bounds', 'bandwidth', 'splittable', requests=120);"
        "print([result.run_state.deployment for result in run_slots(scenario)])"
    )
    runs = [
        subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env={**os.environ, "PYTHONHASHSEED": seed})
        for seed in "12"
    ]
    assert runs[0] == runs[1]


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_out_of_time_it_still_admits_what_fits(objective):
    requests = [{"payment": 5}] * 30
    assert (
        last(line(requests, objective=objective, policy_options={"time_limit": 1e-9})).run_state.totals.admitted == 20
    )


def test_many_small_requests_beat_one_large():
    result = last(line([{"rate": 100}, {"rate": 100}, *[{"rate": 50}] * 4]))
    assert (result.admitted, result.gap) == (["r2", "r3", "r4", "r5"], 0)
    assert "no server in reach has room for fw" in result.rejected["r0"]


def test_a_running_request_makes_way_for_one_with_no_other_choice():
    requests = [{"rate": 80}, {"rate": 80, "destination": "a", "max_delay": 1, "arrival": 1}]
    instances = [{"id": "old", "function": "fw", "server": "west"}]
    result = last(line(requests, instances=instances, slots=2))
    assert result.admitted == ["r1"]
    assert result.run_state.deployment.routes["r1"][0].head == "old"


@pytest.mark.parametrize("seed", range(12))
def test_a_slot_in_which_nothing_changes_leaves_every_route_alone(seed):
    scenario = random_scenario(seed, *some_features(seed, without=("changing_rates",)), slots=1)
    demands = tuple(Demand(replace(demand.request, duration=None)) for demand in scenario.demands)
    first, *later = run_slots(replace(scenario, demands=demands, slots=3))
    assert all(result.run_state.deployment.routes == first.run_state.deployment.routes for result in later)


def test_arrivals_that_fit_disturb_nobody_and_share_what_runs():
    instances = [{"id": "old", "function": "fw", "server": "east"}]
    results = list(run_slots(line([{"arrival": slot // 8} for slot in range(9)], instances=instances, slots=2)))
    assert servers_of(results[1]) == ["east"]
    assert results[0].run_state.deployment.routes.items() < results[1].run_state.deployment.routes.items()


def test_idle_instances_stay_while_they_are_free_and_stop_when_they_cost():
    instances = [{"id": "old", "function": "fw", "server": "east"}]
    assert servers_of(last(line([], instances=instances, slots=30))) == ["east"]
    costly = line([], function={"running_cost": 1, "setup_cost": 3}, instances=instances, slots=4)
    assert [len(servers_of(result)) for result in run_slots(costly)] == [1, 1, 0, 0]


def test_keep_time_is_learned_from_past_lulls():
    short_lulls, long_lulls = [2, 1, 1, 1, 1] * 9, [2, *[1] * 19] * 9
    assert worth_keeping([*short_lulls, 2, 1, 1, 1, 1], 1, 6, Joint.parameters) == 2
    assert worth_keeping([*long_lulls, 2, 1], 1, 4, Joint.parameters) == 1


def test_instances_that_a_falling_rate_empties_wait_for_its_return():
    servers, function = [{"name": "west", "at": "a", "cpu": 32}], {"running_cost": 1, "setup_cost": 30}
    seesaw = line([{"rate": [500, 100] * 10, "splittable": True}], servers, function, objective="cost", slots=20)
    assert last(seesaw).run_state.totals.cost == 5 * (30 + 20)


def test_after_long_lulls_an_instance_stops_at_once():
    requests = [{"arrival": 20 * at, "duration": 2} for at in range(6)]
    sparse = line(requests, function={"running_cost": 2, "setup_cost": 20}, objective="cost", slots=110)
    running = [bool(servers_of(result)) for result in run_slots(sparse)]
    assert (sum(running[:20]), sum(running[100:])) == (11, 2)


@pytest.mark.parametrize("since", [[], [{"rate": 0.1, "duration": 1}] * 60])
def test_room_is_not_held_for_demand_that_has_gone(since):
    crowd = [{"arrival": slot, "duration": 2, "rate": 10} for slot in range(3) for _ in range(60)]
    trifles = [{**one, "arrival": slot} for slot in range(3, 9) for one in since]
    large = {"arrival": 8, "duration": 4, "rate": 90, "id": "large"}
    assert "large" in last(line([*crowd, *trifles, large], slots=9)).admitted


def test_room_is_held_only_when_demand_has_exceeded_it():
    def verdict(crowd):
        small = [{"arrival": slot, "duration": 2, "rate": 30} for slot in range(12) for _ in range(crowd)]
        return last(line([*small, {"arrival": 13, "duration": 50, "rate": 90, "id": "large"}], slots=14))

    assert verdict(crowd=3).admitted == ["large"]
    assert "recent demand exceeds the servers" in verdict(crowd=8).rejected["large"]


def test_a_request_that_pays_too_little_is_told_so():
    result = last(line([{"payment": 3, "duration": 1}], function={"setup_cost": 5}, objective="profit"))
    assert "payment of 3 is less than what serving it costs" in result.rejected["r0"]


def test_requests_that_pay_only_together_are_admitted_together():
    result = last(line([{"payment": 3, "duration": 1}] * 3, function={"setup_cost": 5}, objective="profit"))
    assert result.run_state.totals.profit == 4


@pytest.mark.parametrize(("migration_cost", "servers"), [(0.1, ["east"]), (100, ["west"])])
def test_an_instance_follows_its_traffic_if_the_move_pays(migration_cost, servers):
    requests = [{"destination": "a", "rate": 90, "duration": 1}, {"source": "d", "rate": 1, "duration": 50}]
    scenario = line(requests, function={"setup_cost": 1000}, link={"cost": 0.5}, migration_cost=migration_cost, slots=2)
    first, second = run_slots(scenario)
    assert servers_of(first) == ["west"]
    assert servers_of(second) == servers
    assert second.run_state.deployment.instances.keys() == first.run_state.deployment.instances.keys()


def test_scarce_bandwidth_goes_to_the_requests_that_need_least_of_it():
    hops = [{"source": a, "destination": b, "rate": 10} for a, b in ("ab", "bc", "cd")] * 3
    servers = [{"name": node, "at": node} for node in "abcd"]
    result = last(line([{"rate": 10}] * 3 + hops, servers, link={"bandwidth": 30}))
    assert (len(result.admitted), result.gap) == (9, 0)


def test_growth_that_does_not_fit_is_served_as_far_as_it_can_be():
    degraded = last(line([{"rate": [50, 500], "splittable": True}], slots=2)).run_state.deployment.degraded
    assert degraded["r0"].rate == pytest.approx(200, rel=0.03)


def test_a_request_cut_off_by_a_failure_comes_back():
    scenario, policy = line([{}]), Joint()
    whole = scenario.infrastructure
    cut = replace(whole, network=whole.network.without([frozenset("bc")]))
    run_state = decide_slot(RunState.opening(scenario), whole, scenario.demands, policy.plan).run_state
    run_state = decide_slot(
        replace(run_state, deployment=what_survives(run_state.deployment, cut)), cut, [], policy.plan
    ).run_state
    assert run_state.deployment.degraded["r0"] == (0, "no working links join a to d")
    assert not decide_slot(run_state, whole, [], policy.plan).run_state.deployment.degraded


def test_a_rack_runs_no_more_instances_than_the_rate_needs():
    rates = [9000, 4050, 12345, 700]
    rack = [{"name": "rack", "at": "b", "cpu": 16, "count": 50}]
    scenario = line([{"rate": rates, "splittable": True}], rack, {"running_cost": 1}, objective="cost", slots=4)
    assert [len(result.run_state.loads) for result in run_slots(scenario)] == [math.ceil(rate / 100) for rate in rates]


@pytest.mark.parametrize(("rate", "splittable"), [(20, False), (20, True), (150, True)])
def test_a_profile_graph_with_curves_is_served(rate, splittable):
    servers = [{"name": node, "at": node, "cpu": 12} for node in "abcd"]
    scenario = line([], servers, slots=2)
    functions = {
        "split": Function("split", cpu=1, output_curves=(Linear(0, (0.7,)), Expression("sqrt(load)"))),
        "scan": Function("scan", cpu_curve=Expression("1 + load * load / 400")),
        "merge": Function("merge", inputs=2, cpu_curve=Linear(1, (0.02, 0.1))),
    }
    arcs = (Arc(None, 0), Arc(0, 1), Arc(0, 2, output=1, input=1), Arc(1, 2), Arc(2, None))
    request = Request("graph", "a", "d", rate, tuple(functions), splittable=splittable, arcs=arcs)
    infrastructure = replace(scenario.infrastructure, functions=functions)
    result = last(replace(scenario, infrastructure=infrastructure, demands=(Demand(request, (rate, rate * 1.2)),)))
    assert result.run_state.totals.admitted == 1
    assert not result.run_state.deployment.degraded


def test_memory_is_json_and_that_of_another_version_is_dropped():
    policy = Joint()
    blank = json.dumps(policy.remember())
    policy.recall({"version": 0, "needs": "anything"})
    assert json.dumps(policy.remember()) == blank


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("scaling-slot", 0.95),
        ("assignment-identical", 1),
        ("assignment-split", 0.99),
        ("assignment-unsplit", 0.99),
        ("profit-slot", 0.998),
    ],
)
def test_benchmark_slot(name, share, tmp_path):
    known, totals = reference(name), audited_run(name, "joint", tmp_path)
    assert totals[known["measure"]] >= share * known["bound"]
    assert totals["cost"] <= known.get("least_cost", math.inf)


@pytest.mark.parametrize("name", ["provisioning-single", "provisioning-multi"])
def test_benchmark_provisioning(name, tmp_path):
    assert audited_run(name, "joint", tmp_path)["cost"] < reference(name)["ski_rental_expected"]


def test_benchmark_horizons(tmp_path):
    admitted = audited_run("scaling-horizon", "joint", tmp_path)["admitted"]
    assert admitted >= 1.13 * reference("scaling-horizon")["first_come"]
    assert audited_run("profit-online", "joint", tmp_path)["profit"] >= 0.95 * reference("profit-online")["hindsight"]
    ours, theirs = (audited_run("embedding-1000", policy, tmp_path) for policy in ("joint", "embedding"))
    assert ours["admitted"] == ours["requests"] and ours["cost"] <= 0.9 * theirs["cost"]
