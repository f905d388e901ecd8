"""What each heuristic of `joint` gains, and what migration and handovers do, on scenarios with held-out seeds.

python -m scripts.benchmarks.ablation [STUDY]...
"""

import argparse
import json
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

from controller.engine.simulation import simulate
from controller.experiments.papers import scaling
from controller.model.curves import PiecewiseLinear
from controller.model.scenario import Scenario
from controller.policies.joint import Joint
from controller.scenario.loading import load_scenario, scenario_from_data
from scripts.benchmarks import small
from scripts.benchmarks.siblings import sibling

_SUN = Path(__file__).resolve().parents[2] / "examples" / "follow_the_sun.yaml"


def _fat_tree() -> Scenario:
    edges = [f"edge{pod}-{at}" for pod in range(8) for at in range(4)]
    ends = {"source": {"choice": edges}, "destination": {"choice": edges}}
    data = {
        "topology": {"generate": "fat-tree", "k": 8, "bandwidth": 1000},
        "servers": [{"name": edge, "at": edge, "cpu": 48} for edge in edges],
        "functions": {
            name: {"cpu": cpu, "capacity": 800, "setup_cost": 5 * cpu} for name, cpu in (("fw", 4), ("ids", 8))
        },
        "requests": {"generate": 700, "rate": {"integers": [50, 400]}, "chain": {"length": 2}, **ends},
    }
    return scenario_from_data(data, seed=100)


def _priced_links() -> Scenario:
    """Requests that find the cheap links full take dear ones, until others leave."""
    links = {"generate": "waxman", "nodes": 20, "bandwidth": 200, "cost": {"uniform": [0.01, 0.2]}}
    data = scaling.scenario({"poisson": 5}, links, slots=30) | {"objective": "cost"}
    del data["requests"]["max_delay"]
    return scenario_from_data(data, seed=100)


def _small(several_slots: bool) -> list[Scenario]:
    return [one for one in (small.draw(seed)[0] for seed in range(1000, 1200)) if (one.slots > 1) == several_slots][:50]


def _paying(requests: Any, slots: int) -> Scenario:
    """No request repays a start alone."""
    data = {
        "topology": "topozoo/Abilene",
        "servers": {"name": "dc", "at": {"random": 3}},
        "functions": {"fw": {"setup_cost": 60}},
        "requests": {"generate": requests, "rate": 5, "chain": ["fw"], "payment": 15, "duration": 4},
    }
    return scenario_from_data(data | {"objective": "profit", "slots": slots}, seed=100)


def _changed(scenario: Scenario, **fields: Any) -> Scenario:
    return replace(scenario, infrastructure=replace(scenario.infrastructure, **fields))


def _curved(scenario: Scenario) -> Scenario:
    curve, functions = PiecewiseLinear(((0, 1), (50, 2), (1000, 3))), scenario.infrastructure.functions
    return _changed(scenario, functions={name: replace(one, cpu_curve=curve) for name, one in functions.items()})


def _narrow_links(seed: int) -> Scenario:
    """Bandwidth runs out long before the servers do."""
    data = scaling.scenario(150, {"source": "sndlib/nobel-eu", "bandwidth": 600})
    del data["requests"]["max_delay"]
    return scenario_from_data(data, seed=seed)


CASES: dict[str, Callable[[], list[Scenario]]] = {
    "scaling-slot": lambda: [sibling("scaling-slot", seed) for seed in (100, 101)],
    "narrow-links": lambda: [_narrow_links(seed) for seed in (100, 101)],
    "churn": lambda: [scenario_from_data(scaling.scenario({"poisson": 30}, slots=60), seed=s) for s in range(100, 104)],
    "assignment-unsplit": lambda: [sibling("assignment-unsplit", 100)],
    "profit-online": lambda: [replace(sibling("profit-online", 100), slots=15)],
    "provisioning-single": lambda: [replace(sibling("provisioning-single", 100), slots=150)],
    "embedding": lambda: [replace(sibling("embedding", 100), slots=30)],
    "fat-tree": lambda: [_fat_tree()],
    "priced-links": lambda: [_priced_links()],
    "light-load": lambda: [scenario_from_data(scaling.scenario({"poisson": 4}, slots=40), seed=100)],
    "trickle": lambda: [_paying({"poisson": 1}, 40)],
    "curved-batch": lambda: [_curved(_paying(30, 1))],
    "one-slot": lambda: [one for one in _small(False) if one.infrastructure.objective == "profit"],
    "several-slots": lambda: _small(True),
    "sun": lambda: [load_scenario(_SUN, seed=100)],
    "sun-10": lambda: [load_scenario(_SUN, seed=seed) for seed in range(200, 210)],
}
# Each study turns one thing off, on the cases that have work for it.
STUDIES: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "migration": (
        {"migration_cost": 1e6},
        ("sun-10", "several-slots", "embedding", "profit-online", "priced-links", "churn"),
    ),
    "handovers": ({"max_handovers": 0}, ("churn",)),
    "handovers-beyond-5": ({"max_handovers": 5}, ("churn",)),
    "layout-exchange": ({"walks": 0}, ("scaling-slot",)),
    "breakout": ({"breakout_steps": 0}, ("scaling-slot",)),
    "ejection": ({"ejection_work": 0}, ("assignment-unsplit",)),
    "reinsertion": ({"reroute_work": 0}, ("priced-links",)),
    "relocation": ({"relocation_work": 0}, ("priced-links", "sun")),
    "exact-slot": ({"exact_requests": 0}, ("one-slot",)),
    "exact-request": ({"exact_singles": 0}, ("embedding",)),
    "regret": ({"shared_starts": 0}, ("trickle",)),
    "joint-start": ({"joining_patience": 0}, ("curved-batch",)),
    "few-arrivals": ({"few_arrivals": 0}, ("light-load",)),
    "screen": ({"screen_after": 0}, ("profit-online",)),
    "congestion-tolls": ({"congestion_toll": 0}, ("fat-tree",)),
    "link-prices": ({"watched_links": 0}, ("narrow-links",)),
    "idle-headroom": ({"headrooms": ()}, ("provisioning-single",)),
    "forecast": ({"history_slots": 0}, ("churn",)),
    "reassignment": ({"movable": 0}, ("churn",)),
}


@cache
def measure(case: str, changes: tuple[tuple[str, Any], ...] = ()) -> dict[str, float]:
    """Sums over the case's scenarios, with the CPU time."""
    parameters, scenarios = dict(changes), CASES[case]()
    if price := parameters.pop("migration_cost", None):
        scenarios = [_changed(one, migration_cost=price) for one in scenarios]
    if "max_handovers" in parameters:
        options = {"max_handovers": parameters.pop("max_handovers")}
        scenarios = [replace(one, policy_options=options) for one in scenarios]
    started = time.process_time()
    with patch.object(Joint, "parameters", replace(Joint.parameters, **parameters)):
        results = [simulate(replace(scenario, policy="joint")) for scenario in scenarios]
    keys = ("admitted", "cost", "profit", "handovers")
    totals = {key: round(sum(getattr(result, key) for result in results), 1) for key in keys}
    return totals | {"seconds": round(time.process_time() - started, 2)}


def run(studies: Iterable[str] = STUDIES) -> dict[str, Any]:
    return {
        study: {case: {"with": measure(case), "without": measure(case, tuple(changes.items()))} for case in cases}
        for study, (changes, cases) in ((study, STUDIES[study]) for study in studies)
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; all if left out")
    chosen = parser.parse_args().studies or list(STUDIES)
    if unknown := sorted(set(chosen) - set(STUDIES)):
        parser.error(f"there is no study {unknown[0]}; choose from {', '.join(STUDIES)}")
    for name in chosen:
        print(json.dumps(run([name])), flush=True)
