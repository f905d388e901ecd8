"""Section VI of Ma, Liang, Huang and Guo."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from random import Random
from typing import Any

from controller.experiments.charts import Chart, leads_over_points, over_points, totals_over_points
from controller.experiments.claims import POSITIVE, Claim, Range, about, gain_of, highest, lowest, reading
from controller.experiments.experiment import Contender, Experiment, Results, Samples
from controller.experiments.papers.paper import JOINT, TIME, Duel, Paper

_KINDS = ("firewall", "proxy", "nat", "ids", "load_balancer", "monitor")
_LONGEST = 8
_THRESHOLD = 300
_FIXED = {"migration": False, "release": False}
_SNAPSHOT = JOINT | {"Approx": Contender("profit", _FIXED), "Greedy": Contender("profit-greedy")}
_BASE = "Non-Mig/Rel"
_GAINS = {"Non-Mig": 6.53, "Non-Rel": 17.13, _BASE: 27.8}
# For each sweep over load. The first is also that of the paper's figures.
_SETUP_COSTS = {"load": (5.0, 20.0), "load-cheap-setup": (0.5, 2.0)}


def scenario(
    nodes: int,
    arrivals: Sequence[int],
    seed: int,
    shrink: int = 1,
    capacity: int = 100,
    setup: tuple[float, float] = _SETUP_COSTS["load"],
) -> dict[str, Any]:
    """`arrivals` has the count of each slot. It runs on until the last request has ended, so all costs are booked.

    `capacity` is in percent of the paper's, and scales the instances that run at first alike.
    """
    random = Random(f"prices/{seed}")
    tariff = {"per_cpu": round(random.uniform(1.5, 2.2), 3), "per_mbps": round(random.uniform(0.5, 1.2), 3)}
    prices = {"busy_cost": {"uniform": [0.5, 5]}, "setup_cost": {"uniform": list(setup)}}
    request = {"rate": {"integers": [10, 20]}, "chain": {"length": 1}, "duration": {"uniform": [1, _LONGEST]}}
    share = capacity / (100 * shrink)
    return {
        "topology": {"generate": "transit-stub", "nodes": nodes, "cost": {"uniform": [0.08, 0.24]}},
        "servers": {
            "name": "dc",
            "at": {"random": 0.1},
            "cpu": {"integers": [round(3000 * share), round(5000 * share)]},
            "costs": dict.fromkeys(_KINDS, prices),
        },
        "functions": {kind: {"kind": kind, "cpu": {"integers": [3, 6]}, "shared": False} for kind in _KINDS},
        "instances": {"generate": {"per_server": {"uniform": [math.floor(10 * share), math.ceil(20 * share)]}}},
        "requests": [
            {"generate": count // shrink, "arrival": slot, "payment": tariff, **request}
            for slot, count in enumerate(arrivals)
        ],
        "objective": "profit",
        "migration_cost": 0.1,
        "slots": len(arrivals) + _LONGEST - 1,
    }


class ProfitPaper(Paper):
    title = "Ma, Liang, Huang and Guo: Profit maximization of NFV-enabled request admissions in SDNs"
    stated = (
        "GT-ITM networks of 10 to 250 nodes, a tenth with a data centre of 3,000 to 5,000 GHz; 6 functions of 3 to 6 "
        "GHz, each with 10 to 20 instances in a data centre and a processing cost of 0.5 to 5; link costs of 0.08 to "
        "0.24; requests of 10 to 20 Mbit/s for up to 8 slots, paying 1.5 to 2.2 a GHz and 0.5 to 1.2 a Mbit/s; 100 "
        "slots with 1,000 to 2,000 arrivals each; threshold 300; window 5."
    )
    filled_in = (
        "The networks come from the transit-stub generator.",
        "Starting an instance costs 5 to 20, drawn for each function and data centre. An idle one costs nothing.",
        "On 250 nodes the paper's demand is under a third of the capacity. Each gain of Figure 3 is therefore judged "
        "again at its best load, with capacities and first instances cut to as little as 15%, and also with set-up "
        "of 0.5 to 2.",
        "A move costs 0.1 for each Mbit/s and hop. Processing and link costs are paid in every slot.",
        "Durations are uniform from 1 to 8. A run goes on until its last request has ended.",
        "Approx packs its bins' holes again, as it does by default. The ILP stops after 60 s.",
        "The paper gives no number of trials.",
    )
    shortened = (
        "fewer points; Figure 2 at a fifth, and Figures 3 and 4 and the loads at a tenth, of the requests, capacities, "
        "instances and thresholds (the axis shows the paper's thresholds); 20 slots in place of 100."
    )
    duels = (
        Duel("requests", "one batch on 50 nodes", "profit", "Approx"),
        Duel("nodes", "one large batch", "profit", "Approx"),
        Duel("online", "arrivals and departures", "profit", "Online"),
    )

    def experiments(self) -> dict[str, Experiment]:
        shrink, slots = self.either((1, 100), (10, 20))
        batch = self.either(1, 5)

        def online(nodes: int, seed: int, **terms: Any) -> dict[str, Any]:
            random = Random(f"arrivals/{seed}")
            return scenario(nodes, [random.randint(1000, 2000) for _ in range(slots)], seed, shrink, **terms)

        def at_load(setup: tuple[float, float], capacity: int, seed: int) -> dict[str, Any]:
            return online(250, seed, capacity=capacity, setup=setup)

        sizes = self.either([10, 50, 100, 150, 200, 250], [10, 50, 250])
        capacities = self.either([15, 30, 50, 100], [15, 30, 100])
        usual = {"threshold": _THRESHOLD // shrink}
        ablations = {
            "Online": Contender("profit", usual),
            "Non-Mig": Contender("profit", {**usual, "migration": False}),
            "Non-Rel": Contender("profit", {**usual, "release": False}),
            _BASE: Contender("profit", _FIXED),
        }
        tuned = Contender("profit", swept=lambda threshold: {"threshold": int(threshold) // shrink})
        return {
            "requests": Experiment(
                "Requests",
                self.either(range(200, 2001, 200), [200, 1000, 2000]),
                lambda count, seed: scenario(50, [count], seed),
                _SNAPSHOT | {"ILP": Contender("profit-ilp")},
                self.trials(10, 3),
            ),
            "nodes": Experiment(
                "Nodes",
                sizes,
                lambda nodes, seed: scenario(nodes, [10_000], seed, batch),
                _SNAPSHOT,
                self.trials(10, 3),
            ),
            "online": Experiment("Nodes", sizes, online, JOINT | ablations, self.trials(5, 3)),
            "threshold": Experiment(
                "Threshold",
                self.either(range(100, 551, 50), [100, 300, 550]),
                lambda _, seed: online(50, seed),
                JOINT | {"Online": tuned, _BASE: ablations[_BASE]},
                self.trials(5, 3),
                "adjustment_due",
            ),
        } | {
            name: Experiment(
                "Capacity (% of the paper's)", capacities, partial(at_load, setup), ablations, self.trials(5, 3)
            )
            for name, setup in _SETUP_COSTS.items()
        }

    def charts(self, results: Mapping[str, Results]) -> Iterator[Chart]:
        for number, name, title, base in (
            (1, "requests", "one batch on 50 nodes", "ILP"),
            (2, "nodes", "one large batch", "Greedy"),
            (3, "online", "arrivals in every slot", _BASE),
        ):
            panels = [
                totals_over_points(results[name], "(a) Profit", "Profit", "profit"),
                leads_over_points(results[name], f"The same, against {base}", "Difference (%)", "profit", base),
                totals_over_points(results[name], "(b) Running time", TIME, "cpu_seconds"),
            ]
            yield Chart(f"figure-{number}", f"Figure {number}: {title}", panels)
        tuning = results["threshold"]
        panels = [
            totals_over_points(tuning, "(a) Profit", "Profit", "profit"),
            leads_over_points(tuning, f"The same, against {_BASE}", "Difference (%)", "profit", _BASE),
            over_points(tuning, "(b) Adjustments", "Share of slots (%)", partial(_frequency, tuning), ["Online"]),
        ]
        yield Chart("figure-4", "Figure 4: the threshold, on 50 nodes", panels)
        panels = [
            leads_over_points(results[name], f"Set-up of {low:g} to {high:g}", "More profit (%)", "profit", _BASE)
            for name, (low, high) in _SETUP_COSTS.items()
        ]
        yield Chart("load", f"Not in the paper: the gap to {_BASE} by load, on 250 nodes", panels)

    def claims(self, results: Mapping[str, Results]) -> Iterator[Claim]:
        batch = results["requests"]
        yield Claim(
            "Approx earns at least 88.7% of the ILP's profit (Fig. 1a)",
            "Share of the ILP's, where least",
            lowest(batch.points, lambda x: 100 * batch.ratio("profit", "Approx", "ILP", x), "{} requests"),
            Range(88.7),
        )
        yield Claim(
            "Approx earns more than Greedy at every number of requests (Fig. 1a)",
            "Approx over Greedy, where least",
            lowest(batch.points, partial(batch.lead, "profit", "Approx", "Greedy"), "{} requests"),
            POSITIVE,
        )
        yield Claim(
            "The ILP takes much longer than Approx (Fig. 1b)",
            "The ILP's time over Approx's",
            reading(batch.ratio("cpu_seconds", "ILP", "Approx"), "2,000 requests"),
            Range(2),
            " times",
        )
        yield from self.shrunk_if_quick(_large_claims(results))


def _frequency(results: Results, label: str, threshold: float) -> Samples:
    """Over the slots that have arrivals. The first of them never adjusts."""
    due = results.series("due", label, threshold)
    slots = max(2, due.shape[1] - _LONGEST + 1)
    share: Samples = 100 * due[:, : slots - 1].sum(axis=1) / slots
    return share


def _large_claims(results: Mapping[str, Results]) -> Iterator[Claim]:
    nodes, online, tuning = results["nodes"], results["online"], results["threshold"]
    yield Claim(
        "Approx earns more than Greedy on 10 to 250 nodes (Fig. 2a)",
        "Approx over Greedy, where least",
        lowest(nodes.points, partial(nodes.lead, "profit", "Approx", "Greedy"), "{} nodes"),
        POSITIVE,
    )
    yield Claim(
        "Greedy runs much faster than Approx (Fig. 2b)",
        "Approx's time over Greedy's",
        reading(nodes.ratio("cpu_seconds", "Approx", "Greedy"), "250 nodes"),
        Range(2),
        " times",
    )
    for base, stated in _GAINS.items():
        statement = f"Online earns {stated:.2f}% more than {base} on 250 nodes (Fig. 3a)"
        lead = reading(online.lead("profit", "Online", base), "250 nodes")
        yield Claim(statement, f"Online over {base}", lead, gain_of(stated))
        for name, (low, high) in _SETUP_COSTS.items():
            by_load = results[name]
            best = highest(by_load.points, partial(by_load.lead, "profit", "Online", base), "{}% of the capacity")
            measure = f"Online over {base}, at the best load with set-up of {low:g} to {high:g}"
            yield Claim(statement, measure, best, gain_of(stated))
    # The mean of each trial's best threshold would be near 300 even if profit were mere noise.
    near, peak = about(_THRESHOLD), tuning.total("profit", "Online", _THRESHOLD)
    far = [threshold for threshold in tuning.points if not near.low <= threshold <= near.high]
    yield Claim(
        f"Profit is highest at a threshold of about {_THRESHOLD} (Fig. 4a)",
        f"At {_THRESHOLD} over each threshold outside {near.text('')}, where least",
        lowest(far, lambda x: 100 * (peak / tuning.total("profit", "Online", x) - 1), "threshold {}"),
        POSITIVE,
    )
    yield Claim(
        f"Online earns more than {_BASE} at every threshold (Fig. 4a)",
        f"Online over {_BASE}, where least",
        lowest(tuning.points, partial(tuning.lead, "profit", "Online", _BASE), "threshold {}"),
        POSITIVE,
    )
