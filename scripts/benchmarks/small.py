"""Holds `joint` against the optimum and the papers' policies on small random scenarios.

python -m scripts.benchmarks.small [--first N] [--count N]
"""

import argparse
import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from random import Random
from typing import Any

from controller.engine.run_state import RunState
from controller.engine.slots import SlotResult, arrivals_by_slot, decide_slot
from controller.model.curves import PiecewiseLinear
from controller.model.deployment import Instance
from controller.model.function import Function
from controller.model.infrastructure import Infrastructure, Objective, Server
from controller.model.network import Link, Network
from controller.model.request import Request
from controller.model.scenario import Demand, Scenario
from controller.policies.registry import create_policy, find_policy
from scripts.benchmarks.optimum import ADMISSION, best_value

PAPERS = ("scaling", "assignment", "embedding", "provisioning", "profit")
_OBJECTIVES: tuple[Objective, ...] = ("admitted", "profit", "cost")
_FEATURES = ("bandwidth", "memory", "curves", "splits", "pins", "prices", "delays", "unshared")
# Seeds below this served to find faults.
_FIRST_SEED, _COUNT = 1000, 2000
_CLEARLY, _ROUNDING = 0.05, 0.02


def draw(seed: int) -> tuple[Scenario, frozenset[str]]:
    """A scenario and its pinned instances. Every fourth has several slots, and each feature is on in 40%."""
    random, slots = Random(f"small/{seed}"), 4 if seed % 4 == 3 else 1
    on = {feature for feature in _FEATURES if random.random() < 0.4}
    nodes = [f"n{number}" for number in range(random.randint(3, 5))]
    pairs = {(nodes[random.randrange(at)], nodes[at]) for at in range(1, len(nodes))}
    links = [
        Link(a, b, random.randint(1, 10), random.choice([0, 0.05, 0.2]) * ("prices" in on))
        for a, b in sorted({*pairs, tuple(sorted(random.sample(nodes, 2)))})
    ]
    if "bandwidth" in on:
        links = [replace(link, bandwidth=random.choice([30, 60, 120])) for link in links]
    functions = {name: _function(random, on, name) for name in "fgh"[: random.randint(2, 3)]}
    servers = {name: _server(random, on, name, nodes, functions) for name in "stu"[: random.randint(1, 3)]}
    instances = [Instance(f"old-{name}", random.choice(list(functions)), name) for name in servers if "pins" in on]
    demands = [
        Demand(_request(random, on, f"r{at}", nodes, functions, slots))
        for at in range(random.randint(2, 4) + slots // 2)
    ]
    infrastructure = Infrastructure(Network(nodes, links), servers, functions, _OBJECTIVES[seed % 3], 0.1)
    scenario = Scenario(infrastructure, tuple(instances), tuple(demands), slots, seed=seed)
    return scenario, frozenset(one.id for one in instances if random.random() < 0.5)


def _function(random: Random, on: set[str], name: str) -> Function:
    cpu, capacity = random.choice([2, 4]), random.choice([50, 100])
    function = Function(name, cpu=cpu, capacity=capacity, setup_cost=random.choice([5, 20, 40]))
    function = replace(function, gain=random.choice([0.5, 1, 1]), shared="unshared" not in on or random.random() < 0.5)
    if "memory" in on:
        function = replace(function, memory=random.choice([1, 4]), memory_per_mbps=random.choice([0, 0.05]))
    if "prices" in on:
        function = replace(function, running_cost=random.choice([0, 1, 2]), busy_cost=random.choice([0, 3]))
    if "curves" in on and random.random() < 0.7:
        return replace(
            function, cpu_curve=PiecewiseLinear(((0, cpu), (20, cpu + random.choice([0, 2])), (capacity, cpu + 3)))
        )
    return replace(function, cpu_per_mbps=random.choice([0, 0, 0.05]))


def _server(random: Random, on: set[str], name: str, nodes: list[str], functions: Iterable[str]) -> Server:
    costs = {function: {"setup_cost": float(random.randint(1, 50))} for function in functions if "prices" in on}
    memory = random.choice([6, 10]) if "memory" in on else math.inf
    return Server(name, random.choice(nodes), random.choice([4, 8, 12]), memory, costs)


def _request(
    random: Random, on: set[str], name: str, nodes: list[str], functions: Iterable[str], slots: int
) -> Request:
    chain, arrival = tuple(random.sample(list(functions), random.randint(1, 2))), random.randrange(slots)
    return Request(
        name,
        random.choice(nodes),
        random.choice([*nodes, None]),
        random.choice([5, 10, 20, 25, 40, 70]),
        chain,
        random.randint(5, 30) if "delays" in on else math.inf,
        arrival,
        random.randint(1, slots - arrival),
        random.choice([20, 50, 100, 200]),
        "splits" in on and random.random() < 0.7,
    )


def _slots(scenario: Scenario, pinned: frozenset[str], policy: str) -> Iterator[SlotResult]:
    planner, arrivals = create_policy(replace(scenario, policy=policy)), arrivals_by_slot(scenario)
    run_state = replace(RunState.opening(scenario), pinned=pinned)
    for slot in range(scenario.slots):
        result = decide_slot(run_state, scenario.infrastructure, arrivals[slot], planner.plan)
        run_state = result.run_state
        yield result


def outcome(scenario: Scenario, pinned: frozenset[str], policy: str) -> tuple[int, float]:
    """The admissions, or 0 where profit counts, and then the profit or minus the cost.

    A single slot is not charged for idle instances that could stop, since they wait for slots that it does not have.
    """
    infrastructure, run_state = scenario.infrastructure, list(_slots(scenario, pinned, policy))[-1].run_state
    waiting = [one for name, one in run_state.deployment.instances.items() if name not in {*run_state.loads, *pinned}]
    spared = sum(
        infrastructure.price(one.function, one.server, "running_cost") for one in waiting if scenario.slots == 1
    )
    totals = run_state.totals
    return (
        (0, totals.profit + spared) if infrastructure.objective == "profit" else (totals.admitted, spared - totals.cost)
    )


def first_difference(scenario: Scenario, pinned: frozenset[str], rival: str) -> str:
    """How the rival's admissions compare with those of `joint`, in the first slot in which they differ."""
    paid = scenario.infrastructure.objective == "profit"
    worth = {demand.request.id: demand.request.payment if paid else 1 for demand in scenario.demands}
    for ours, theirs in zip(_slots(scenario, pinned, "joint"), _slots(scenario, pinned, rival), strict=True):
        if set(ours.admitted) != set(theirs.admitted):
            lead = sum(worth[name] for name in theirs.admitted) - sum(worth[name] for name in ours.admitted)
            if lead > 0 and any("payment" in ours.rejected.get(name, "") for name in theirs.admitted):
                return "rival_served_at_a_loss"
            return "rival_served_more" if lead > 0 else "rival_served_less" if lead else "rival_served_others"
    return "rival_served_the_same"


def faults(seed: int) -> list[str]:
    scenario, pinned = draw(seed)
    admitted, value = outcome(scenario, pinned, "joint")
    (most, best), rival = max(
        (outcome(scenario, pinned, name), name) for name in PAPERS if find_policy(name).misfit(scenario) is None
    )
    if scenario.slots > 1:
        cheaper = most == admitted and best - value > _CLEARLY * max(abs(best), abs(value))
        if cheaper and scenario.infrastructure.objective == "admitted":
            return ["dearer_at_equal_admissions"]
        is_beaten = most > admitted or cheaper
        return ["beaten_over_several_slots", first_difference(scenario, pinned, rival)] if is_beaten else []
    shortfall = best_value(scenario, pinned) - admitted * ADMISSION - value
    checks = {
        "below_optimum": shortfall > _ROUNDING,
        "above_optimum": shortfall < -_ROUNDING,
        "beaten_in_one_slot": (most, best) > (admitted, value + _ROUNDING),
    }
    return [name for name, fails in checks.items() if fails]


def run(first: int = _FIRST_SEED, count: int = _COUNT) -> dict[str, Any]:
    """Counts the scenarios, and lists the seeds of each kind of fault."""
    seeds = range(first, first + count)
    found: dict[str, Any] = dict(Counter("one_slot" if draw(seed)[0].slots == 1 else "several_slots" for seed in seeds))
    for seed in seeds:
        for fault in faults(seed):
            found.setdefault(fault, []).append(seed)
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=_FIRST_SEED)
    parser.add_argument("--count", type=int, default=_COUNT)
    print(json.dumps(run(**vars(parser.parse_args()))))
