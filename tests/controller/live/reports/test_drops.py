import os
import re
import signal
from pathlib import Path

import pytest

from controller.emulation.gauges import machine_drops
from controller.lab.supervisor_link import link_bytes
from tests.controller.api.calls import Api
from tests.controller.live.driving import faults
from tests.controller.live.reports.counts import HOSTS, new_drops, send, sink, summed
from tests.running_lab import wait_until

pytestmark = pytest.mark.lab


def kill(net, pid):
    os.kill(pid, signal.SIGKILL)
    net.wait_for(lambda status: pid not in (status["controller_pid"], *status["agent_pids"].values()))


def test_sent_equals_received_plus_dropped(net):
    net.admit("heavy", {"s1": ("slow", "near")}, match="udp:5001", rate=100_000)
    net.admit("denied", {"d1": ("deny", "edge")}, match="udp:5002", rate=100_000)
    drops, received, each = new_drops(net), sink(net, 5001), 20_000
    net.slow_flag.touch()
    send(net, each, 5001, 5002, 5003, size=1400, interval=0)
    net.slow_flag.unlink()
    wait_until(lambda: received() + drops().total() >= 3 * each, 60, 0.3)
    print(received(), drops())
    assert received() + drops().total() == pytest.approx(3 * each, rel=0.001)
    assert received() and {reason for _, reason in drops()} == {"socket_full", "function_verdict", "unclaimed"}


def test_frames_that_no_request_can_claim_are_counted_at_their_source(net):
    drops = new_drops(net)
    net.lab.host("d", *HOSTS, "send_oddities", 7)
    wait_until(lambda: drops() == {("d", "unclaimed"): 14, ("d", "vlan_tagged"): 14}, interval=0.1)


def test_the_copies_that_a_move_leaves_on_a_longer_route_are_no_drops(net):
    net.admit("short", {"c1": ("fw", "remote")})
    drops = new_drops(net)
    with net.lab.traffic("a", "c", port=5010, rate=1000, seconds=120) as traffic:
        net.migrate("c1", "near")
    assert (faults(traffic), drops()) == ({}, {})


def test_counts_outlast_a_move_the_controller_the_agent_and_the_request(net):
    net.admit("denied", {"d2": ("deny", "near")})
    drops = new_drops(net)

    def expect(near, far):
        wanted = {("near", "function_verdict"): near, ("far", "function_verdict"): far}
        wait_until(lambda: drops() == {key: packets for key, packets in wanted.items() if packets})
        counters = net.counters("d2")
        assert (counters["packets"], counters["dropped"], counters["bytes"]) == (near + far,) * 2 + (74 * (near + far),)

    send(net, 10, 9)
    net.migrate("d2", "far")
    send(net, 5, 9)
    expect(10, 5)
    send(net, 2, 9)
    kill(net, net.status()["controller_pid"])
    expect(10, 7)
    net.migrate("d2", "near")
    kill(net, net.status()["agent_pids"]["far"])
    net.wait_for(lambda status: not status["failed_servers"])
    send(net, 3, 9)
    net.migrate("d2", "far")
    send(net, 1, 9)
    expect(13, 8)
    send(net, 4, 9)
    net.clear()
    wait_until(lambda: drops().total() == 25)


def test_a_function_that_raises_shows_in_the_table_the_status_and_the_metrics(net):
    net.admit("raising", {"b1": ("broken", "spur")})
    send(net, 5, 9)
    net.wait_for(lambda status: summed(status["drops"])["spur", "function_error"] == 5)
    table = net.lab.run("status").stdout
    assert re.search(r"b1 +broken +spur +5 +5 +5\b", table)
    assert re.search(r"spur +function_error +5 +b1: AttributeError: .*colour", table)
    metrics = Api(net.lab.api_url, net.lab.api_token).send("GET", "/metrics").body.decode()
    assert 'chainshift_dropped_packets_total{at="spur",reason="function_error"} 5.0' in metrics


def test_what_a_wrapped_program_drops_is_counted(net):
    net.admit("filtered", {"w1": ("wrapped", "near")})
    drops, received = new_drops(net), sink(net, 5004)
    send(net, 20, 9, 5004)
    wait_until(lambda: (received(), drops()) == (20, {("near", "function_verdict"): 20}))


def test_what_waits_for_a_program_or_ends_at_its_socket_is_no_drop(net):
    net.admit("ending", {"e1": ("sink", "near")})
    drops, received = new_drops(net), sink(net, 5007)
    send(net, 20, 8, 5007)
    wait_until(lambda: received() == 20)
    send(net, 30, 8)
    wait_until(lambda: net.counters("e1")["sent_in"] == 70)
    net.clear()
    assert not drops()


def test_a_meters_drops_outlast_changes_of_its_rate_and_its_request(net):
    net.admit("metered", {"m1": ("fw", "near")}, rate=[0.2, 0.1, 0.3, 0.1])
    drops, received = new_drops(net), sink(net, 5005)
    for _ in range(3):
        send(net, 200, 5005, size=1400, interval=0)
        net.step()
    send(net, 200, 5005, size=1400, interval=0)
    wait_until(lambda: received() + drops().total() == 800)
    net.clear()
    assert list(drops()) == [("a", "meter")] and 400 < drops().total() == 800 - received()
    assert {"at": "a", "reason": "meter", "request": "metered", "packets": 800 - received()} in net.status()["drops"]


def send_onto_a_link(net, count, port, size, rounds=4):
    """Returns once the switch has passed all on. Each round fits its socket."""

    def frames():
        return sum(link_bytes(net.api.home).values()) / (42 + size)

    for _ in range(rounds):
        goal = frames() + count // rounds
        send(net, count // rounds, port, size=size, interval=0)
        wait_until(lambda goal=goal: frames() >= goal - 1, 60, 0.05)


@pytest.mark.parametrize(
    ("program", "count", "size", "cause"),
    [("ovs-vswitchd", 9000, 1400, ("a", "socket_full")), ("delay_line", 36_000, 4, ("links", "link_full"))],
)
def test_what_a_busy_part_of_the_lab_loses_is_counted(net, program, count, size, cause):
    if net.lab.record()["datapath" if program == "ovs-vswitchd" else "delay_method"] != "userspace":
        pytest.skip("the kernel does that job here")
    net.admit("plain", {}, rate=100_000)
    drops, received, supervisor = new_drops(net), sink(net, 5006 + size), net.lab.record()["supervisor_pid"]
    children = Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().split()
    stalled = [int(pid) for pid in children if program in Path(f"/proc/{pid}/cmdline").read_text()]
    before = machine_drops(net.api)
    try:
        for pid in stalled:
            os.kill(pid, signal.SIGSTOP)
        if program == "delay_line":
            send_onto_a_link(net, count, 5006 + size, size)
        else:
            send(net, count, 5006 + size, size=size, interval=0)
    finally:
        for pid in stalled:
            os.kill(pid, signal.SIGCONT)
    # An emulation must learn of it in the same slot. The delay line counts only once it has caught up.
    assert program == "delay_line" or machine_drops(net.api) - before > 500
    wait_until(lambda: received() + drops().total() >= count, 60, 0.2)
    assert received() + drops().total() == pytest.approx(count, abs=20) and drops()[cause] > 500
