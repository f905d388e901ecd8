"""What an emulation and its traffic generators tell each other, as one JSON line each way."""

from msgspec import Struct

# Large, so that probes and LLDP are small beside the traffic on a link. A packet costs the lab the same at any size.
FRAME_BYTES = 1000


class TrafficFlow(Struct, frozen=True):
    """`rate` packets a second from a node's host, dealt out over up to 64 connections.

    With no `destination`, they are received where their chain ends.
    """

    source: str
    destination: str | None
    address: str
    port: int
    rate: float
    connections: int = 1


class Order(Struct):
    """From now on packets count towards `slot`, and only these `flows` send.

    Those that begin do so within `spread` seconds. The answer waits up to `patience` seconds after the last packet of
    a flow that stops, for all that it has under way. The flows in `collect` are reported and forgotten.
    """

    slot: int
    flows: dict[str, TrafficFlow]
    spread: float = 0.0
    patience: float = 0.0
    collect: list[str] = []


class Receipt(Struct):
    """What became of a flow's packets. Delays are one way, in milliseconds, and each with its number of packets."""

    sent: int
    received: int
    duplicated: int
    reordered: int
    received_bytes: int
    seconds: float
    delays: dict[float, int]


class SlotCount(Struct):
    """Of the packets sent in one slot. `lag` is the most seconds by which a flow was behind its rate."""

    sent: int = 0
    received: int = 0
    delay_sum: float = 0.0
    lag: float = 0.0


class Outturn(Struct):
    """`sent` has each flow's packets since the last order, and `slots` the counts that have changed."""

    sent: dict[str, int]
    slots: dict[int, SlotCount]
    receipts: dict[str, Receipt]
