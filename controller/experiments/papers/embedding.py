"""Section V of Dräxler, Karl and Mann."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from random import Random
from typing import Any

import numpy as np

from controller.experiments.charts import Chart, Panel, over_points, over_slots, totals_over_points
from controller.experiments.claims import POSITIVE, Claim, Range, gain_of, reading
from controller.experiments.estimates import estimate
from controller.experiments.experiment import Contender, Experiment, Results, Samples
from controller.experiments.papers.paper import JOINT, Duel, Paper

# Each component's kind, fixed CPU, CPU for each Mbit/s, and gain.
_SECURITY = {
    "firewall": ("firewall", 4, 0.6, 0.95),
    "dpi": ("ids", 6, 1.6, 0.95),
    "antivirus": ("ids", 6, 1.2, 1),
    "parental": ("monitor", 2, 0.7, 1),
}
_VIDEO = {
    "streamer": ("monitor", 2, 0.5, 1),
    "dpi": ("ids", 4, 1, 1),
    "optimizer": ("monitor", 4, 1.5, 0.6),
    "cache": ("proxy", 2, 0.5, 1),
}
_SMALL_LINKS = (
    (1, 2, 3),
    (1, 3, 2),
    (2, 4, 3),
    (3, 9, 2),
    (4, 5, 4),
    (4, 6, 3),
    (6, 7, 3),
    (7, 8, 4),
    (7, 9, 4),
    (9, 10, 5),
)
_SMALL_NODES = range(1, 11)
_PHASES = ("(a) One source at node 1", "(b) Its rate doubles", "(c) A second source at node 9")
_HEURISTIC = JOINT | {"Heuristic": Contender("embedding")}


def _functions(components: Mapping[str, tuple[str, float, float, float]], suffix: str = "") -> dict[str, Any]:
    return {
        f"{name}{suffix}": {"kind": kind, "cpu": fixed, "cpu_per_mbps": slope, "gain": gain}
        | {"memory": fixed, "memory_per_mbps": 0.3, "running_cost": fixed, "setup_cost": 2 * fixed}
        for name, (kind, fixed, slope, gain) in components.items()
    }


def small_scenario() -> dict[str, Any]:
    source = {"chain": list(_SECURITY), "splittable": True}
    links = [
        {"between": [f"n{a}", f"n{b}"], "delay": ms, "cost": ms / 10, "bandwidth": 100} for a, b, ms in _SMALL_LINKS
    ]
    return {
        "topology": {"links": links},
        "servers": [{"name": f"s{node}", "at": f"n{node}", "cpu": 100, "memory": 100} for node in _SMALL_NODES],
        "functions": _functions(_SECURITY),
        "requests": [
            {"id": "first", "source": "n1", "rate": [16, 32, 32], **source},
            {"id": "second", "source": "n9", "rate": 26, "arrival": 2, **source},
        ],
        "objective": "cost",
    }


def video_scenario(nodes: int, arcs: int, sources: int, seed: int) -> dict[str, Any]:
    """One event a slot: each source appears, then each changes its rate, then each leaves."""
    random, services = Random(f"sources/{seed}"), min(4, (sources + 1) // 2)
    changes, ends = (random.sample(range(n * sources, (n + 1) * sources), sources) for n in (1, 2))
    requests = [
        {"id": f"source{number}", "source": f"n{random.randrange(nodes)}", "splittable": True}
        | {"chain": [f"{name}{number * services // sources}" for name in _VIDEO]}
        | {"rate": [random.randint(5, 35)] * (change - number) + [random.randint(5, 35)]}
        | {"arrival": number, "duration": end - number}
        for number, (change, end) in enumerate(zip(changes, ends, strict=True))
    ]
    links = {"delay": {"uniform": [2, 5]}, "cost": 0.35, "bandwidth": 100}
    return {
        "topology": {"generate": "waxman", "nodes": nodes, "degree": arcs / nodes, **links},
        "servers": {"name": "s", "at": {"all_except": []}, "cpu": 100, "memory": 100},
        "functions": {name: data for n in range(services) for name, data in _functions(_VIDEO, str(n)).items()},
        "requests": requests,
        "objective": "cost",
        "slots": 3 * sources,
    }


class EmbeddingPaper(Paper):
    title = "Dräxler, Karl and Mann: Joint Optimization of Scaling and Placement of Virtual Network Services"
    stated = (
        "A security chain on 10 nodes and 20 arcs with CPU and memory of 100; up to 4 video services with up to 20 "
        "sources on 20 nodes and 44 arcs; 1,000 nodes and 2,530 arcs; 60 s for the MILP."
    )
    filled_in = (
        "The paper prints no coefficients. Here a component takes 2 to 6 CPU, and 0.5 to 1.6 more for each Mbit/s.",
        "The network of 10 nodes is our own, and the others are Waxman graphs with the paper's sizes. Links carry 100 "
        "Mbit/s and take 2 to 5 ms.",
        "In Figure 2 the first source has 16 Mbit/s, which fits one node, and then 32. The second has 26.",
        "In Figure 3 the sources appear one by one with 5 to 35 Mbit/s, each changes its rate once, and all "
        "leave. Above 26 Mbit/s a source needs more than its own node.",
        "The MILP plans all sources anew at each event in Figure 2. In Figure 3 it plans the one that changed.",
        "The paper has no prices, but joint needs some: an instance costs its fixed CPU in each slot and twice that "
        "to start, and a link about 0.35 for each Mbit/s.",
        "The paper shows one run.",
    )
    shortened = (
        "Figure 3 with 2 services and 4 sources on 6 nodes and 14 arcs, and a MILP that does not branch; "
        "3 network sizes."
    )
    duels = (
        Duel("events", "a small network", "cost", "Heuristic"),
        Duel("nodes", "100 to 1,000 nodes", "cost", "Heuristic"),
    )

    def experiments(self) -> dict[str, Experiment]:
        network = self.either((20, 44), (6, 14))
        return {
            "small": Experiment(
                "Nodes",
                [len(_SMALL_NODES)],
                lambda *_: small_scenario(),
                _HEURISTIC | {"MILP": Contender("embedding-milp", {"reoptimise": True})},
                [0],
                "allocation",
            ),
            "events": Experiment(
                "Sources",
                [self.either(20, 4)],
                lambda sources, seed: video_scenario(*network, sources, seed),
                _HEURISTIC | {"MILP": Contender("embedding-milp", self.either({}, {"node_limit": 1}))},
                self.trials(5, 3),
                "allocation",
            ),
            "nodes": Experiment(
                "Nodes",
                self.either([100, 200, 400, 600, 800, 1000], [100, 500, 1000]),
                lambda nodes, seed: video_scenario(nodes, round(2.53 * nodes), 20, seed),
                _HEURISTIC,
                self.trials(10, 3),
            ),
        }

    def charts(self, results: Mapping[str, Results]) -> Iterator[Chart]:
        small, events, nodes = results["small"], results["events"], results["nodes"]
        panels = []
        for phase, title in enumerate(_PHASES):
            bars = {label: [estimate(cpu) for cpu in _cpu_by_node(small, label, phase)] for label in small.labels}
            panels.append(Panel(title, "Node", "Allocated CPU", _SMALL_NODES, bars, "bars"))
        yield Chart("figure-2", "Figure 2: where the security chain runs", panels)
        demand = over_slots(events, "Demand", "Rate of all sources (Mbit/s)", "demand", "Event")
        panels = [
            over_slots(events, "Capacity", "Allocated CPU", "cpu", "Event"),
            replace(demand, lines={"Demand": demand.lines["Heuristic"]}),
            over_slots(events, "Instances", "Instances running", "instances", "Event"),
        ]
        yield Chart("figure-3", "Figure 3: demand and allocated capacity", panels)
        time = over_points(nodes, "Running time", "Median event (CPU ms)", lambda *at: _event_ms(nodes, *at), log=True)
        cost = totals_over_points(nodes, "Cost", "Cost of all events", "cost")
        yield Chart("scale", "Not plotted in the paper: large networks", [time, cost])

    def claims(self, results: Mapping[str, Results]) -> Iterator[Claim]:
        first, grown, second = (_cpu_by_node(results["small"], "MILP", phase) for phase in range(len(_PHASES)))
        yield Claim(
            "At a moderate rate the whole chain runs at its source (Fig. 2a)",
            "The MILP's share of CPU on node 1",
            reading(round(100 * first[0] / first.sum(), 6)),
            Range(100, 100),
        )
        yield Claim(
            "A second source gets instances on its own node (Fig. 2c)",
            "CPU that the MILP adds on node 9",
            reading(second[8] - grown[8]),
            POSITIVE,
            "",
        )
        yield from self.shrunk_if_quick(_event_claims(results["events"]))
        yield Claim(
            "The heuristic takes under 20 ms on 1,000 nodes",
            "CPU time of the median event",
            reading(_event_ms(results["nodes"], "Heuristic", 1000)),
            Range(high=20),
            " ms",
        )


def _cpu_by_node(results: Results, label: str, phase: int) -> Samples:
    runs = [results.series(f"cpu on s{node}", label)[0] for node in _SMALL_NODES]
    return np.array([run[phase] if phase < len(run) else np.nan for run in runs])


def _event_ms(results: Results, label: str, nodes: float) -> Samples:
    times: Samples = 1000 * np.median(np.diff(results.series("cpu_seconds", label, nodes), prepend=0), axis=1)
    return times


def _event_claims(events: Results) -> Iterator[Claim]:
    """That CPU follows demand gets no check: it is a function of the rates, and an unused instance always stops."""
    heuristic, exact = (events.series("instances", label).max(axis=1) for label in ("Heuristic", "MILP"))
    yield Claim(
        "At peak demand the heuristic has 261 instances and the MILP 127",
        "The heuristic over the MILP",
        reading(100 * (heuristic / exact - 1)),
        gain_of(100 * (261 / 127 - 1)),
    )
    for key, what in (("delay", "latency"), ("traffic", "data rate on links")):
        heuristic, exact = (events.series(key, label).mean(axis=1) for label in ("Heuristic", "MILP"))
        difference, unit = reading(heuristic - exact), " ms" if key == "delay" else " Mbit/s"
        statement = f"The MILP has a lower total {what} than the heuristic"
        yield Claim(statement, "The heuristic's, less the MILP's", difference, POSITIVE, unit)
