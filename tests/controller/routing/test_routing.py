from collections import Counter
from dataclasses import replace
from itertools import product

import pytest

from controller.engine.run_state import RunState
from controller.engine.slots import arrivals_by_slot, decide_slot
from controller.model.deployment import Degraded, Deployment, Instance, Segment
from controller.model.function import Function
from controller.model.infrastructure import Infrastructure, Server
from controller.model.network import Link, Network
from controller.model.request import Arc, Request
from controller.model.route_checks import route_delay
from controller.model.state import State
from controller.model.validation import validate
from controller.routing.draft import Draft, served_rate
from controller.routing.layered_graph import route_request
from controller.routing.rate_changes import follow_rates
from controller.routing.rejection_reasons import explain_rejection
from tests.random_scenarios import random_scenario, some_features

FW = Function("fw", cpu=4, memory=1, capacity=100, setup_cost=5)
WEB = Request("web", "a", "c", 20, ("fw",))


def line(*instances, functions=(FW,), cpu=8, memory=99, bandwidth=1000, running=(), routes=None, **terms):
    """a - b - c with servers at a and b, and a node that nothing reaches."""
    network = Network(["a", "b", "c", "island"], [Link("a", "b", 2), Link("b", "c", 3, bandwidth=bandwidth)])
    servers = {"west": Server("west", "a", cpu, memory), "east": Server("east", "b", cpu, memory)}
    infrastructure = Infrastructure(network, servers, {function.name: function for function in functions}, **terms)
    deployment = Deployment({instance.id: instance for instance in instances}, routes or {})
    return Draft(State(0, infrastructure, deployment, {request.id: request for request in running}))


def next_slot(draft, *running):
    draft.state.ids.record(draft.instances)
    return Draft(replace(draft.state, deployment=draft.plan().deployment, running={r.id: r for r in running}))


@pytest.mark.parametrize("seed", range(150))
def test_plans_are_valid_and_a_refusal_changes_nothing(seed):
    scenario = random_scenario(seed, *some_features(seed), requests=20)
    prefer, stop_idle = ("resources", "cost", "delay")[seed % 3], bool(seed % 2)

    def plan(state, arrivals):
        draft = Draft(state)
        follow_rates(draft, stop_idle=stop_idle)
        for request in arrivals:
            before = draft.plan()
            if not route_request(draft, request, prefer, stop_idle=stop_idle):
                assert draft.plan() == before
                draft.rejected[request.id] = explain_rejection(draft, request, stop_idle)
        return draft.plan()

    run_state, arrivals = RunState.opening(scenario), arrivals_by_slot(scenario)
    for slot in range(scenario.slots):
        run_state = decide_slot(run_state, scenario.infrastructure, arrivals[slot], plan).run_state
    assert run_state.totals.requests == 20


def every_route(state, request):
    """Started cpu and delay of each feasible choice of a running or a new instance for each stage."""
    choices = [
        [*state.infrastructure.servers, *(i.id for i in state.deployment.instances.values() if i.function == name)]
        for name in request.chain
    ]
    for choice in product(*choices):
        draft = Draft(state)
        stops = [
            at if at in draft.instances else draft.start(f, at) for f, at in zip(request.chain, choice, strict=True)
        ]
        route = draft.route_through(request, stops)
        if route and draft.try_route(request, route) is None:
            yield measure(draft, request)


def measure(draft, request):
    started = [draft.instances[name] for name in draft.instances.keys() - draft.state.deployment.instances.keys()]
    cpu = sum(draft.infrastructure.functions[instance.function].cpu for instance in started)
    return cpu, round(route_delay(draft.infrastructure, request, draft.routes[request.id]), 6)


@pytest.mark.parametrize("seed", range(25))
def test_the_route_is_the_best_of_all(seed):
    scenario = random_scenario(seed, "delay_bounds", "initial_instances", "memory", "load_dependent", "bandwidth")
    state = RunState.opening(scenario).next_state(scenario.infrastructure)
    for request in (demand.request for demand in scenario.demands[:6]):
        options, frugal, quick = list(every_route(state, request)), Draft(state), Draft(state)
        assert route_request(frugal, request) == route_request(quick, request, "delay") == bool(options)
        if options:
            assert measure(frugal, request)[0] == min(cpu for cpu, _ in options)
            assert measure(quick, request)[1] == min(delay for _, delay in options)


def test_cost_weighs_a_servers_own_prices():
    state = line().state
    servers = {**state.infrastructure.servers, "west": Server("west", "a", 8, costs={"fw": {"busy_cost": 1}})}
    draft = Draft(replace(state, infrastructure=replace(state.infrastructure, servers=servers)))
    assert route_request(draft, WEB, "cost")
    assert [instance.server for instance in draft.instances.values()] == ["east"]


def test_a_function_that_appears_twice_shares_its_instance_if_both_fit():
    for rate, count in ((50, 1), (60, 2)):
        draft = line()
        assert route_request(draft, replace(WEB, chain=("fw", "fw"), rate=rate))
        assert len(draft.instances) == count


def test_a_high_rate_takes_several_instances_on_one_server():
    draft, request = line(cpu=12), replace(WEB, rate=250)
    assert route_request(draft, request)
    validate(draft.state, [request], draft.plan())
    assert list(Counter(instance.server for instance in draft.instances.values()).values()) == [3]


def test_idle_instances_stop_only_when_allowed_and_needed():
    idle = [Instance(f"old{n}", "nat", server) for n, server in enumerate(["west", "west", "east", "east"])]
    draft = line(*idle, functions=(FW, Function("nat", cpu=4)))
    assert not route_request(draft, WEB)
    assert route_request(draft, WEB, stop_idle=True)
    assert Counter(instance.function for instance in draft.instances.values()) == {"nat": 3, "fw": 1}


@pytest.mark.parametrize(
    ("draft", "changes", "words"),
    [
        (line(), {"destination": "island"}, "no working links join a to island"),
        (line(), {"source": "island", "destination": None}, "no server can be reached from island"),
        (line(), {"max_delay": 4}, "its quickest route takes 5 ms; it allows 4"),
        (line(cpu=3), {}, "room for fw: it needs 4 cpu, and the most free is 3 on west"),
        (line(memory=0.5), {}, "it needs 1 memory"),
        (line(), {"rate": 250}, "it needs 12 cpu"),
        (line(fixed_instances=True), {}, "no fw runs in reach"),
        (line(Instance("x", "fw", "east"), fixed_instances=True), {"rate": 101}, "no room for 101 Mbit/s more"),
        (line(bandwidth=10), {}, "no path from a to c has 20 Mbit/s to spare"),
        (line(bandwidth=10), {"chain": ()}, "no path from a to c has 20 Mbit/s to spare"),
        (line(), {"rate": 450, "splittable": True}, "room for about 400 of the 450 Mbit/s through fw"),
        (line(bandwidth=250), {"rate": 300, "splittable": True}, "from a to c have 250 Mbit/s to spare; it needs 300"),
        (line(cpu=3), {"splittable": True}, "room for fw: it needs 4 cpu"),
        (line(cpu=4), {"chain": ("fw",) * 3, "rate": 60}, "no way was found to fit them all"),
    ],
)
def test_a_rejection_names_its_obstacle(draft, changes, words):
    request = replace(WEB, **changes)
    assert not route_request(draft, request)
    assert words in explain_rejection(draft, request)


def test_growth_scales_then_reroutes_then_degrades_then_recovers():
    draft = line()
    route_request(draft, WEB)
    for rate, served, instances in ((90, 90, 1), (150, 150, 2), (900, 150, 2), (30, 30, 2)):
        draft = next_slot(draft, replace(WEB, rate=rate))
        follow_rates(draft)
        validate(draft.state, [], draft.plan())
        assert (served_rate(draft.routes["web"]), len(draft.instances)) == (pytest.approx(served), instances)
        assert ("web" in draft.degraded) == (served < rate)


def test_a_request_that_lost_its_route_gets_another():
    draft = line(running=[WEB], routes={"web": ()})
    draft.degraded["web"] = Degraded(0, "its server failed")
    follow_rates(draft)
    assert served_rate(draft.routes["web"]) == 20
    assert not draft.degraded


def test_a_split_service_graph_scales_in_place():
    fork = Function("fork", output_curves=(lambda rates: rates[0] ** 0.5, lambda rates: rates[0] / 2))
    graph = Request("g", "a", None, 200, ("fork", "fw"), splittable=True, arcs=(Arc(None, 0), Arc(0, 1), Arc(0, 1, 1)))
    route = tuple(
        Segment("g", stage, tail, head, rate, ("a",))
        for stage, tail, head, rate in [
            *((0, None, "k1", 16), (0, None, "k2", 16)),
            *((1, "k1", "x", 4), (1, "k2", "y", 4), (2, "k1", "x", 8), (2, "k2", "y", 8)),
        ]
    )
    instances = [Instance(name, "fork" if "k" in name else "fw", "west") for name in ("k1", "k2", "x", "y")]
    draft = line(*instances, functions=(FW, fork), running=[graph], routes={"g": route})
    follow_rates(draft)
    validate(draft.state, [], draft.plan())
    assert draft.usage.load("x") == draft.usage.load("y") == 60
