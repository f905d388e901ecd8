"""Moves a firewall and a NAT between a short route and a long one, and counts what the two hosts see.

It is light enough for an emulated machine: `scripts/guest.sh .venv/bin/python -m scripts.benchmarks order`.
"""

import time

import chainshift
from controller.progress import with_progress

SCENARIO = {
    "version": 1,
    "topology": {
        "links": [
            {"between": ends, "delay": delay}
            for ends, delay in ((["a", "n"], 1), (["n", "c"], 1), (["a", "f"], 8), (["f", "c"], 8))
        ]
    },
    "servers": [{"name": "near", "at": "n"}, {"name": "far", "at": "f"}],
    "functions": {"fw": {"kind": "firewall"}, "nat": {"kind": "nat"}},
    "instances": [{"id": name, "function": name, "server": "near"} for name in ("fw", "nat")],
    "requests": [{"id": "r", "source": "a", "destination": "c", "rate": 100, "chain": ["fw", "nat"]}],
    "policy": "scaling",
}
# Above 400 a second, because a sender that is held up lets its schedule slip.
RATE = 480


def move_to_and_fro(lab, moves, mode="orderly", size=64):
    with lab.traffic("r", rate=RATE, seconds=3600, connections=4, size=size) as traffic:
        began = time.monotonic()
        for move in with_progress(range(moves), "Moving", moves):
            lab.migrate(("fw", "nat")[move % 2], ("far", "near")[move // 2 % 2], mode)
        seconds = time.monotonic() - began
    ways = (traffic.forward, traffic.backward)
    counts = {name: sum(getattr(way, name) for way in ways) for name in ("sent", "lost", "duplicated", "reordered")}
    return {"moves": moves, **counts, "packets_per_second": round(min(way.sent for way in ways) / seconds)}


def run(moves=200, size=64):
    with chainshift.Lab(chainshift.scenario_from_data(SCENARIO), paused=True) as lab:
        status = lab.status()
        return {
            "datapath": status["datapath"],
            "delay_method": status["delay_method"],
            "orderly": move_to_and_fro(lab, moves, size=size),
            "naive": move_to_and_fro(lab, 8, "naive", size),
        }
