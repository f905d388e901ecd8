"""Whole runs on real packets."""

import csv
import json
from pathlib import Path

import pytest

import chainshift
from tests.controller.experiments.running import call, run
from tests.eventful import EVENTFUL
from tests.shared_files import ROOT

pytestmark = pytest.mark.lab
POLICIES = Path(__file__).with_name("policies.py")


def decisions(trace):
    slots = map(json.loads, trace.read_text().splitlines())
    return [slot | {"plan_seconds": 0, "segments": sorted(slot["segments"], key=str)} for slot in slots]


def emulated(scenario, folder, **options):
    """Also checks that every slot was decided as in a simulation."""
    simulation = chainshift.simulate(scenario, folder / "simulated.jsonl")
    emulation = chainshift.emulate(scenario, folder, **{"slot_seconds": 0.3, **options})
    assert decisions(folder / "trace.jsonl") == decisions(folder / "simulated.jsonl")
    for total in ("admitted", "cost", "profit", "migrations", "handovers", "refused_events"):
        assert getattr(emulation, total) == getattr(simulation, total)
    assert len(emulation.request_rows) == emulation.admitted
    return emulation


def test_the_command_runs_the_scaling_example_and_writes_its_files(tmp_path):
    hostile = "=<script>1</script>"
    (tmp_path / "own.yaml").write_text((ROOT / "examples/scaling.yaml").read_text().replace("web", f"'{hostile}'"))
    done = run("emulate", "own.yaml", "--slot-seconds", 0.5, "--json", cwd=tmp_path)
    summary, simulated = json.loads(done.stdout), json.loads(call("simulate", tmp_path / "own.yaml", "--json").stdout)
    assert summary | {"plan_seconds": 0} == summary | simulated | {"plan_seconds": 0}
    assert f"Rate scale {summary['rate_scale']:g}" in done.stderr and "Dashboard: http://127.0.0.1:" in done.stderr
    with (tmp_path / "results/own/requests.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["id"], row["planned_delay"]) for row in rows] == [
        (f"'{hostile}", "7.1"),
        ("stock", "7.1"),
        ("backup", "10.2"),
    ]
    assert all(float(row["measured_delay"]) >= float(row["planned_delay"]) for row in rows)
    assert summary["packets_sent"] == sum(int(row["sent"]) for row in rows) > 0
    assert summary["packets_lost"] == summary["packets_reordered"] == 0
    page = (tmp_path / "results/own/report.html").read_text()
    assert "&lt;script&gt;" in page and "<script>" not in page and "fw-a from upper to middle" in page


@pytest.mark.parametrize("name", ["assignment", "security_chain", "provisioning", "profit"])
def test_the_other_papers_examples_lose_nothing(tmp_path, name):
    emulation = emulated(chainshift.load_scenario(ROOT / "examples" / f"{name}.yaml"), tmp_path)
    assert (emulation.packets_lost, emulation.packets_reordered, emulation.packets_duplicated) == (0, 0, 0)
    assert all(row.sent and row.measured_delay >= row.planned_delay for row in emulation.request_rows)
    busy = [row for row in emulation.load_rows if row.kind == "instance" and row.planned]
    assert sum(row.measured for row in busy) == pytest.approx(sum(row.planned for row in busy), rel=0.3)


def test_timed_events_act_as_in_a_simulation_also_under_a_learned_policy(tmp_path):
    events = [{"slot": 0, "drain": "south"}, {"slot": 0, "undrain": "south"}, {"slot": 0, "unpin": "none"}]
    scenario = chainshift.scenario_from_data(
        EVENTFUL | {"events": events + EVENTFUL["events"]}, policy=f"{POLICIES}:FirstAllowed"
    )
    slots = emulated(scenario, tmp_path, rate_scale=0.1).slot_rows
    # These lose only what is under way when the next failure comes.
    assert all(slots[slot].lost < slots[slot].sent / 2 for slot in (0, 2, 4))
    assert slots[5].lost > 0.8 * slots[5].sent and slots[6].lost < slots[6].sent
    assert "server south is down" in slots[3].notes


def test_moves_keep_every_packet_in_order_while_packets_wait_in_slow_functions(tmp_path):
    moves = [("slow-1", "south"), ("fw-a", "south"), ("slow-1", "north"), ("fw-a", "north")]
    changes = {
        "servers": [{"name": "north", "at": "b"}, {"name": "south", "at": "d"}],
        "functions": {"fw": {"kind": ["firewall", "nat"], "delay": 5}, "slow": {"capacity": 10, "delay": 30}},
        "requests": [EVENTFUL["requests"][0] | {"chain": ["fw", "slow"]}],
        "events": [{"slot": slot, "migrate": name, "to": server} for slot, (name, server) in enumerate(moves, 1)],
    }
    emulation = emulated(chainshift.scenario_from_data(EVENTFUL | changes, policy="scaling"), tmp_path, rate_scale=0.4)
    assert [move.mode for move in emulation.move_rows] == ["orderly"] * 4
    assert (emulation.packets_lost, emulation.packets_reordered, emulation.packets_duplicated) == (0, 0, 0)
    assert any(move.packets_buffered for move in emulation.move_rows)


def test_moves_along_a_full_line_hold_packets_and_lose_none(tmp_path):
    scenario = {
        "topology": {"links": [{"between": list(ends), "bandwidth": 10, "delay": 5} for ends in ("ab", "bc", "cd")]},
        "servers": [{"name": node, "at": node} for node in "bc"],
        "functions": {"fw": {"kind": ["firewall", "nat"]}},
        "instances": [{"id": "fw", "function": "fw", "server": "b"}],
        "requests": [{"id": "r", "source": "a", "destination": "d", "rate": 9, "chain": ["fw"]}],
        "events": [{"slot": slot, "migrate": "fw", "to": server} for slot, server in enumerate("cbcb", 1)],
        "slots": 5,
    }
    emulation = emulated(chainshift.scenario_from_data(scenario, policy="scaling"), tmp_path, rate_scale=0.05)
    assert (emulation.packets_lost, emulation.packets_reordered, emulation.packets_duplicated) == (0, 0, 0)
    assert len(emulation.move_rows) == 4 and all(move.packets_buffered for move in emulation.move_rows)
    assert all(1000 * emulation.slot_rows[move.slot].apply_seconds >= move.duration_ms for move in emulation.move_rows)


@pytest.fixture(scope="module")
def overloaded(tmp_path_factory):
    """One request has a quarter of the bandwidth that it needs, one a quarter of the CPU, and one just enough."""
    places = {"narrow": ("a", "b", 4), "starved": ("c", "d", 1), "full": ("e", "f", 4)}
    widths = {"ab": 5, "bc": 1, "cd": 100, "de": 1, "ef": 20}
    scenario = chainshift.scenario_from_data(
        {
            "topology": {"links": [{"between": list(ends), "bandwidth": rate} for ends, rate in widths.items()]},
            "servers": [{"name": name, "at": at, "cpu": cpu} for name, (at, _, cpu) in places.items()],
            "functions": {"fw": {"kind": "firewall", "cpu_per_mbps": 0.2, "capacity": 20, "delay": 7}},
            "instances": [{"id": name, "function": "fw", "server": name} for name in places],
            "requests": [
                {"id": name, "source": a, "destination": b, "rate": 20, "chain": ["fw"], "match": "tcp:80"}
                for name, (a, b, _) in places.items()
            ],
            "policy": f"{POLICIES}:Reckless",
        }
    )
    emulation = emulated(scenario, tmp_path_factory.mktemp("overloaded"), rate_scale=0.1, slot_seconds=2)
    return {row.id: row for row in emulation.request_rows}, {(row["at"], row["reason"]): row for row in emulation.drops}


@pytest.mark.parametrize(
    ("name", "drop"), [("narrow", ("a", "over_bandwidth")), ("starved", ("starved", "over_capacity"))]
)
def test_an_overloaded_link_or_instance_queues_and_then_loses(overloaded, name, drop):
    requests, drops = overloaded
    assert 0.5 < requests[name].lost / requests[name].sent < 0.75
    assert requests[name].measured_delay > 150 and not requests[name].reordered
    # A link also drops LLDP, and a userspace switch gives up the rest of a burst.
    assert drops[drop]["packets"] == pytest.approx(requests[name].lost, rel=0.15 if name == "narrow" else 0)


def test_a_request_that_fills_its_link_and_instance_meets_only_the_functions_delay(overloaded):
    full = overloaded[0]["full"]
    assert full.sent and not full.lost and full.planned_delay == 7 <= full.measured_delay < 100


def test_an_overloaded_link_costs_the_other_links_of_its_switch_nothing(tmp_path):
    requests = {"hog": ("a", "b", 16), "opposite": ("b", "a", 1)}
    scenario = {
        "topology": {"links": [{"between": ["a", "b"], "bandwidth": 8}]},
        "servers": [{"name": "s", "at": "b"}],
        "functions": {"fw": {"kind": "firewall"}},
        "instances": [{"id": name, "function": "fw", "server": "s"} for name in requests],
        "requests": [
            {"id": name, "source": a, "destination": b, "rate": rate, "chain": ["fw"]}
            for name, (a, b, rate) in requests.items()
        ],
        "policy": f"{POLICIES}:Reckless",
    }
    emulation = emulated(chainshift.scenario_from_data(scenario), tmp_path, rate_scale=1, slot_seconds=1)
    assert {row.id: bool(row.lost) for row in emulation.request_rows} == {"hog": True, "opposite": False}
    assert "over_bandwidth" in {row["reason"] for row in emulation.drops}


def test_many_requests_too_slow_for_one_frame_are_all_measured_within_their_link(tmp_path):
    scenario = {
        "topology": {"links": [{"between": ["a", "b"], "bandwidth": 100}]},
        "servers": [{"name": "s", "at": "b"}],
        "functions": {"fw": {"kind": "firewall"}},
        "requests": [{"id": f"r{n}", "source": "a", "destination": "b", "rate": 1, "chain": ["fw"]} for n in range(80)],
    }
    emulation = emulated(chainshift.scenario_from_data(scenario), tmp_path, rate_scale=0.001)
    assert all(row.sent and not row.lost for row in emulation.request_rows)


def test_an_agent_that_cannot_keep_up_is_named_in_that_slot_alone():
    changes = {
        "functions": {"fw": {"kind": f"{POLICIES.with_name('functions.py')}:Laborious"}},
        "requests": [EVENTFUL["requests"][0] | {"rate": [0.1, 0.1, 2]}],
        "events": [],
    }
    scenario = chainshift.scenario_from_data(EVENTFUL | changes, policy="scaling")
    slots = chainshift.emulate(scenario, rate_scale=1, slot_seconds=0.6).slot_rows
    assert ["north was saturated" in slot.late for slot in slots] == [False, False, True]


def test_policies_are_compared_live_and_a_machine_that_falls_behind_is_named(tmp_path):
    (tmp_path / "own.json").write_text(json.dumps(EVENTFUL | {"events": [], "slots": 2}))
    policies = ["--policy", "scaling", "--policy", "joint"]
    options = ["--live", "--seeds", 1, "--rate-scale", 0.1, "--slot-seconds", 0.001, "--output", tmp_path, "--json"]
    done = call("compare", tmp_path / "own.json", *policies, *options)
    rows = json.loads(done.stdout)["policies"]
    assert list(rows) == ["scaling", "joint"] and "did not keep up" in done.stderr
    for row in rows.values():
        assert row["packets_sent"]["mean"] > 0 and row["mean_delay"]["mean"] > 2
        assert (row["packets_lost"]["mean"], row["late_slots"]["mean"]) == (0, 2)
