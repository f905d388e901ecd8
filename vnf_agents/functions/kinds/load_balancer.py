"""Gives each new connection to a virtual address to the next backend in turn, and keeps it there."""

from vnf_agents.functions.config import Binding, ConfigError, Place, address
from vnf_agents.functions.packet import UDP, Packet, dotted
from vnf_agents.functions.table import Entry, Table
from vnf_agents.functions.tracking import SLACK, Connection, Tracker, TrackingConfig


class BalancerConfig(TrackingConfig, frozen=True):
    virtual_address: int | str | None = None
    backends: tuple[int | str, ...] | None = None


class BackendChoice(Connection):
    backend: int


def _host(name: int | str, destination: int, path: Place) -> int:
    """A full address, or a host number in the destination's /24."""
    text = str(name)
    if "." in text:
        return address(text, path)
    if not (text.isdecimal() and len(text) <= 3 and 1 <= int(text) <= 254):
        raise ConfigError(f"{name!r} is no host; write a number from 1 to 254, or an address like 10.0.3.11", path)
    return destination & ~0xFF | int(text)


def _with_server(flow: bytes, server: int) -> bytes:
    return flow[:4] + server.to_bytes(4) + flow[8:]


class LoadBalancer(Tracker):
    Config = BalancerConfig
    large_frames = True

    def __init__(self, config: BalancerConfig, binding: Binding) -> None:
        super().__init__(config, binding)
        if config.backends == ():
            raise ConfigError("the list is empty; name a backend, or leave the key out", ["backends"])
        destination = self.destination = self.virtual = address(binding.destination)
        if config.virtual_address is not None:
            self.virtual = _host(config.virtual_address, destination, ["virtual_address"])
        hosts = config.backends or (binding.destination,)
        self.backends = [_host(host, destination, ["backends", index]) for index, host in enumerate(hosts)]
        self.assignments = self.declare(Table(BackendChoice, config.max_connections))
        self.direct = self.declare(Table(Entry, config.max_connections))  # UDP to the destination's own address
        self.parts = self.assignments.parts
        self.balanced = self.counter("balanced")
        self.turn = 0

    def process(self, packet: Packet) -> bool:
        reply = packet.reply
        flow = _with_server(packet.flow, self.virtual) if reply else packet.flow
        known = self.parts[packet.bucket].get(flow)
        if not (known and packet.plain and known.expires - packet.now > known.lifetime):
            return self.track(packet)
        if not reply:
            packet.readdress(packet.source, known.backend, _with_server(flow, known.backend))
        elif packet.source == known.backend:
            packet.readdress(self.virtual, packet.destination, flow)
        else:
            return self.track(packet)
        self.balanced[packet.bucket] += 1
        return True

    def decide(self, packet: Packet) -> bool:
        server = int.from_bytes(packet.flow[4:8])
        flow = _with_server(packet.flow, self.virtual)
        assignment = self.assignments.find_flow(flow, packet.now)
        if packet.reply:
            if assignment is None:
                return True
            if assignment.backend != server:
                if not self._answers_for_backend(packet):
                    return True
                assignment.backend = server  # a server that has connected its socket now hears only this address
            if packet.quoted:  # its quote changes only with its source, which may be the virtual address already
                packet.rewrite(server, packet.destination, packet.source_port, packet.destination_port)
            packet.rewrite(self.virtual, packet.destination, packet.source_port, packet.destination_port)
        elif server != self.virtual:
            if packet.protocol == UDP and server == self.destination:
                self._note_direct(packet)
            return True
        else:
            if assignment is None:
                if packet.quoted:
                    return self.drop("dropped_no_state", packet)
                assignment = BackendChoice(packet.bucket, 0.0, 0.0, 0, self.backends[self.turn % len(self.backends)])
                if not self.assignments.add(flow, assignment, packet.now):
                    return self.drop("table_full", packet)
                self.turn = (self.turn + 1) % len(self.backends)
                self.count(f"connections_to_{dotted(assignment.backend)}", packet)
            packet.rewrite(packet.source, assignment.backend, packet.source_port, packet.destination_port)
        self.renew(assignment, packet)
        self.assignments.changed(flow, assignment.bucket)
        self.balanced[packet.bucket] += 1
        return True

    def _answers_for_backend(self, packet: Packet) -> bool:
        """A UDP server that listens on all addresses answers from its host's own, whichever one was asked."""
        return (
            packet.protocol == UDP
            and packet.source == self.destination
            and not self.direct.find_flow(packet.flow, packet.now)
        )

    def _note_direct(self, packet: Packet) -> None:
        known, needed = self.direct.find_flow(packet.flow, packet.now), packet.now + self.idle_timeout
        if known is None or known.expires <= needed:
            self.direct.add(packet.flow, Entry(known.bucket if known else packet.bucket, needed + SLACK), packet.now)

    def save(self) -> bytes:
        return self.turn.to_bytes(4)

    def restore(self, saved: bytes, buckets: int) -> None:
        self.turn = int.from_bytes(saved[:4])
