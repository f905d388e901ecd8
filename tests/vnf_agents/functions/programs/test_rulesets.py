"""Rulesets as people write them, and their state across a move."""

import re

import pytest

from tests.vnf_agents.functions.frames import (
    ACK,
    BINDING,
    CLIENT,
    PUBLIC,
    RST,
    SERVER,
    SYN,
    answer,
    echo,
    ends,
    tcp,
    udp,
)
from tests.vnf_agents.functions.programs.stages import copy, inside, through
from vnf_agents.checkpoint_stream import CheckpointStream

pytestmark = pytest.mark.lab
NAT = """#!/usr/sbin/nft -f
flush ruleset
table inet router {
  chain before { type nat hook prerouting priority dstnat; udp dport 5353 dnat ip to 10.0.2.53:53; }
  chain after { type nat hook postrouting priority srcnat; oif "wan" masquerade random; }
  chain forward {
    type filter hook forward priority filter; policy drop;
    ct state established,related accept
    iif "lan" tcp flags syn accept
    iif "lan" meta l4proto { udp, icmp } ct mark set 7 accept
  }
}
"""
NAMES = {"inside": "lan", "outside": "wan"}
ACCOUNTS = """
table ip t {
  counter total { }
  quota allowance { over 1000 bytes }
  set seen { type inet_service; flags dynamic, timeout; timeout 1h; size 5000; counter; }
  map first { type inet_service : inet_service; flags dynamic; }
  set fixed { type ipv4_addr; flags interval; elements = { 192.0.2.0/24, 198.51.100.7 } }
  %s
  chain forward {
    type filter hook forward priority 0;
    ip saddr @fixed drop
    counter name total
    udp dport { 1, 2 } quota name allowance drop
    udp dport 3 quota over 100 bytes drop
    udp dport 4 delete @seen { udp sport } accept
    update @seen { udp sport } add @first { udp dport : udp sport } counter
    %s
  }
}
"""


def test_two_hosts_in_one_network_get_replies_on_the_right_side(start):
    neighbour = "10.0.1.2"
    program = start(BINDING._replace(destination=neighbour), ruleset="")
    assert through(program, udp(destination=neighbour))
    assert through(program, answer(udp(destination=neighbour)), reply=True)


@pytest.mark.parametrize(
    ("line", "passes"), [("define source = 10.9.9.9", True), ("# define source = 10.9.9.9", False)]
)
def test_a_ruleset_may_define_a_variable_itself(start, line, passes):
    rules = "table ip t { chain c { type filter hook forward priority 0; ip saddr $source drop; }; }"
    assert bool(through(start(ruleset=f"{line}\n{rules}"), udp())) == passes


def test_bindings_and_tcp_states_move(start):
    old, new, empty = (start(ruleset=NAT, interfaces=NAMES) for _ in range(3))
    opening = through(old, tcp(flags=SYN))
    assert through(old, answer(opening, flags=SYN | ACK, seq=500, ack=1), reply=True)
    assert through(old, tcp(seq=1, ack=501))
    asked = [through(old, frame) for frame in (udp(), udp(to=5353), echo())]
    assert {ends(frame)[0] for frame in asked} == {PUBLIC} and ends(asked[1])[1::2] == ("10.0.2.53", 53)
    copy(old, new)
    data = answer(opening, seq=501, ack=1, data=b"quiet until now")
    assert ends(through(new, data, reply=True)) == (SERVER, CLIENT, 80, 40000)
    assert ends(through(new, tcp(seq=1, ack=516))) == ends(opening)
    answers = [through(new, answer(frame), reply=True)[26:] for frame in asked]
    assert answers == [answer(frame)[26:] for frame in (udp(), udp(to=5353), echo())]
    assert inside(new, "cat", "/proc/net/nf_conntrack").count("mark=7") == 3
    assert not through(empty, data, reply=True) and not through(empty, tcp(seq=1, ack=516))


def test_the_bulk_goes_ahead_and_the_pause_carries_the_changes(start):
    old, new = (start(ruleset=NAT, interfaces=NAMES) for _ in range(2))
    asked = [through(old, udp(port)) for port in range(2000, 4000)]
    refused = through(old, tcp(flags=SYN))

    def meanwhile():
        asked.append(through(old, udp(5000)))
        through(old, answer(refused, flags=RST | ACK, ack=1), reply=True)

    assert copy(old, new, meanwhile) < 2000
    assert [ends(through(new, answer(frame), reply=True))[3] for frame in asked] == [*range(2000, 4000), 5000]
    assert "tcp" not in inside(new, "cat", "/proc/net/nf_conntrack")


def test_part_of_a_split_request_takes_only_its_own_connections(start):
    old, new = (start(ruleset=NAT, interfaces=NAMES) for _ in range(2))
    asked = [through(old, udp(port)) for port in (1024, 1026)]
    own = through(new, udp(1028))
    copy(old, new, buckets=0b10)
    assert [bool(through(new, answer(frame), reply=True)) for frame in (*asked, own)] == [False, True, True]


def listing(stage):
    """Without what depends on the moment, or on the order of a hash table."""
    text = re.sub(r" expires \w+", " expires", inside(stage, "nft", "list", "ruleset"))
    # Newer versions print a count, which includes deleted elements until the kernel collects them.
    text = re.sub(r"\s+# count \d+", "", text)
    return sorted(piece.strip() for piece in re.split(r"[,{}\n]", text))


@pytest.mark.parametrize(
    "more",
    [
        ("", ""),
        ("set ranges { type inet_service; flags interval; counter; elements = { 1-99 } }", "udp dport @ranges"),
        ("set known { type inet_service; flags constant; counter; elements = { 53 } }", "udp dport @known"),
        ("map named { type inet_service : counter; elements = { 53 : total } }", "counter name udp dport map @named"),
        ("map last { type inet_service : ipv4_addr; }", "add @last { udp dport : ip saddr }"),
    ],
    ids=["element by element", "counted intervals", "counted constants", "a map of counters", "an undeclared map"],
)
def test_sets_maps_quotas_and_counters_move_and_move_again(start, more):
    first, second, third = (start(ruleset=ACCOUNTS % more) for _ in range(3))
    for port in range(1000, 1400):
        through(first, udp(port))
    assert through(first, udp(to=1, data=bytes(900))) and through(first, udp(to=3, data=bytes(50)))
    copy(first, second, lambda: [through(first, frame) for frame in (udp(1000), udp(1001, to=4), udp(7000, to=9))])
    assert listing(second) == listing(first)
    assert "1000 counter packets 2 bytes 72 expires" in listing(second)
    copy(second, third)
    assert not through(third, udp(to=2, data=bytes(900))) and not through(third, udp(to=3, data=bytes(50)))
    assert through(third, udp()) and not through(third, udp(source="192.0.2.9"))


def test_a_timed_element_keeps_the_time_that_it_has_left(start):
    old, new = (start(ruleset=ACCOUNTS % ("", "")) for _ in range(2))
    inside(old, "nft", "add element ip t seen { 999 expires 10m59s }")
    copy(old, new)
    assert re.search(r"999 [^,}]*expires 10m", inside(new, "nft", "list", "set", "ip", "t", "seen"))


def test_rules_that_were_added_while_it_ran_move(start):
    old, new = (start(ruleset=ACCOUNTS % ("", "")) for _ in range(2))
    inside(old, "nft", "add element ip t fixed { 10.0.1.9 }; add rule ip t forward udp dport 666 drop")
    copy(old, new)
    assert through(new, udp()) and not through(new, udp(to=666)) and not through(new, udp(source="10.0.1.9"))


def test_a_checkpoint_that_begins_after_the_last_packet_is_finished(start):
    stage = start(ruleset=NAT, interfaces=NAMES)
    assert through(stage, udp())
    stream = CheckpointStream("web", 0, stage)
    parts = list(iter(lambda: stream.next_part(1), None))
    stream.close()
    assert parts[-1].current and stream.packets_covered == 1


def test_checkpoints_hold_kernel_state(start):
    old, new = (start(ruleset=NAT + ACCOUNTS % ("", ""), interfaces=NAMES) for _ in range(2))
    stream, asked, parts = CheckpointStream("web", 0, old), [], []
    for port in range(2000, 2600):
        asked.append(through(old, udp(port)))
        if port % 100 == 0:
            parts.append(stream.next_part(port))
    while part := stream.next_part(0):
        parts.append(part)
    stream.close()
    for part in parts:
        new.absorb(part.state)
    assert listing(new) == listing(old)
    assert all(through(new, answer(frame), reply=True) for frame in asked)


def test_a_stateless_ruleset_leaves_its_state(start):
    old, new = (start(ruleset=NAT, interfaces=NAMES, stateless=True) for _ in range(2))
    asked = through(old, udp())
    copy(old, new)
    assert not through(new, answer(asked), reply=True)
