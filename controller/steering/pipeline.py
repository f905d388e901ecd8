"""The rules that belong to no request, and those of tunnels. docs/steering.md has the tables."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from controller.steering.conntrack_rules import delivery_rules, tracking_rules
from controller.steering.drop_rules import Reason, drop_rules, dropping
from controller.steering.legs import Tunnel
from controller.steering.rules import (
    CONTROLLER_PORT,
    IPV4,
    Action,
    Entry,
    FlowTable,
    Meter,
    Rule,
    mac,
    source_bit,
    tagged,
)
from controller.steering.wiring import Wiring
from vnf_agents.wire.labels import ANNOUNCE_ADDRESS, SIGNAL_BIT, TRACE_BIT
from vnf_agents.wire.tags import QUESTION

ARP, LLDP = 0x0806, 0x88CC
TO_CONTROLLER: tuple[Action, ...] = (("output", CONTROLLER_PORT),)
# Above the rules of every lane.
QUESTION_PRIORITY = 100
_ANY_VLAN = (0x1000, 0x1000)
_DISCOVERY_METER, SERVICE_METER, _TRACE_METER = 1, 2, 3
_TRACES_PER_SECOND = 2000
_DISCOVERY_PACKETS_PER_SECOND = 500


def base_entries(node: str, node_number: int, servers: Iterable[str], wiring: Wiring) -> Iterator[Entry]:
    """Only links and servers may bring labels. A host's packets can reach nothing but the classifier."""
    yield Meter(node, _DISCOVERY_METER, _DISCOVERY_PACKETS_PER_SECOND, _DISCOVERY_PACKETS_PER_SECOND, True)
    for match in (("eth_type", LLDP), ("eth_type", ARP), ("eth_dst", mac(ANNOUNCE_ADDRESS))):
        yield Rule(node, FlowTable.PORTS, 30, (match,), TO_CONTROLLER, _DISCOVERY_METER)
    trusted = [*wiring.links.get(node, {}).values(), *(wiring.servers[s] for s in servers if s in wiring.servers)]
    yield Meter(node, _TRACE_METER, _TRACES_PER_SECOND, _TRACES_PER_SECOND, True)
    for port in trusted:
        # Without the signal bit: a userspace switch that looked at it on the way could let markers overtake data.
        traces = (source_bit(TRACE_BIT), ("eth_type", IPV4), ("in_port", port))
        yield Rule(node, FlowTable.PORTS, 25, traces, TO_CONTROLLER, _TRACE_METER, FlowTable.TUNNELS)
        yield Rule(node, FlowTable.PORTS, 20, (("in_port", port),), goto=FlowTable.TUNNELS)
    for table in (FlowTable.DELIVER, FlowTable.WATCH):
        yield Rule(node, table, 20, (source_bit(SIGNAL_BIT),), TO_CONTROLLER)
    for table in (FlowTable.TUNNELS, FlowTable.DELIVER):
        yield dropping(Rule(node, table, 0), Reason.NO_ROUTE)
    yield from drop_rules(node)
    if node in wiring.hosts and node in wiring.host_macs:
        yield from _host_rules(node, wiring.hosts[node])
        yield from tracking_rules(node, node_number)
        yield from delivery_rules(node, node_number, wiring)


def _host_rules(node: str, port: int) -> Iterator[Rule]:
    from_host = ("in_port", port)
    yield dropping(Rule(node, FlowTable.PORTS, 35, (from_host, ("vlan_vid", _ANY_VLAN))), Reason.VLAN_TAGGED)
    yield Rule(node, FlowTable.PORTS, 10, (("eth_type", IPV4), from_host), goto=FlowTable.TRACK)
    yield dropping(Rule(node, FlowTable.PORTS, 5, (from_host,)), Reason.UNCLAIMED)
    yield Rule(node, FlowTable.CLASSIFY, 0, goto=FlowTable.LANES)
    yield Rule(node, FlowTable.LANES, QUESTION_PRIORITY, (tagged(QUESTION),), goto=FlowTable.SORT)
    yield dropping(Rule(node, FlowTable.LANES, 0), Reason.UNCLAIMED)
    yield dropping(Rule(node, FlowTable.SORT, 0), Reason.NO_SORTER)


def tunnel_rules(tunnel: Tunnel, wiring: Wiring) -> Iterator[Rule]:
    match = (("eth_dst", mac(tunnel.label)),)
    # Starting to watch replaces the cache entry of the traffic under way, and the kernel reorders packets meanwhile.
    watch = FlowTable.WATCH if wiring.kernel_datapath and tunnel.end == "host" else None
    for node, following in pairwise(tunnel.path):
        if port := wiring.links.get(node, {}).get(following):
            yield Rule(node, FlowTable.TUNNELS, 10, match, (("output", port),), goto=watch)
    last = tunnel.path[-1]
    if tunnel.end == "host":
        yield Rule(last, FlowTable.TUNNELS, 10, match, goto=FlowTable.DELIVER)
    elif port := wiring.servers.get(tunnel.server):
        yield Rule(last, FlowTable.TUNNELS, 10, match, (("output", port),))


def watch_rules(tunnel: Tunnel, node: str, wiring: Wiring) -> Iterator[Rule]:
    """Has one switch of a tunnel copy the signals in it to the controller, unless it does so anyway."""
    for rule in tunnel_rules(tunnel, wiring):
        if rule.node == node and rule.goto is None:
            yield rule._replace(priority=rule.priority + 1, goto=FlowTable.WATCH)


def first_port(tunnel: Tunnel, wiring: Wiring) -> int | None:
    """Where the ingress switch sends a packet that enters the tunnel, if that is known yet."""
    if len(tunnel.path) > 1:
        return wiring.links.get(tunnel.path[0], {}).get(tunnel.path[1])
    return wiring.servers.get(tunnel.server)
