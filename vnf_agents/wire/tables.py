"""What an agent should be doing, as plain data. The controller states it; the agent converges on it."""

from typing import Any

from msgspec import Struct


class FunctionSpec(Struct, frozen=True):
    """An instance is held to `capacity`, in Mbit/s each way, and takes `delay` milliseconds over a packet."""

    kinds: tuple[str, ...]
    config: dict[str, Any]
    capacity: float | None = None
    delay: float = 0.0


class StageSpec(Struct, frozen=True):
    """The state of one position in one request's chain, for the connections in `buckets`."""

    position: int
    function: str
    buckets: int
    public_address: str


class HopSpec(Struct, frozen=True):
    """Packets with `label` cross a stage, then leave on `next_path` with `next_label`.

    With no path the next hop is on this server. With no label either, the traffic ends here.
    """

    label: bytes
    position: int
    instance: str
    buckets: int
    next_path: bytes = b""
    next_label: bytes = b""
    to_host: bool = False


class Tap(Struct, frozen=True):
    """Packets that arrive here as `label` also reach `server` as `copy_label`."""

    label: bytes
    buckets: int
    server: str
    copy_label: bytes


class Hold(Struct, frozen=True):
    """Packets with `label` wait until each token has come: `needs` from agents, `exits` from the controller.

    With `copies`, the old lane gets the same packets until the cut. `catch_up_rate` is the Mbit/s that the links
    ahead can take, once the packets go on.
    """

    label: bytes
    needs: tuple[bytes, ...]
    exits: tuple[bytes, ...] = ()
    copies: bool = True
    catch_up_rate: float | None = None


class Give(Struct, frozen=True):
    """Once every hop in `after` has ended, send `server` the token and the last changes to `buckets`."""

    after: tuple[bytes, ...]
    server: str
    token: bytes
    position: int
    buckets: int = 0


class HandoverSpec(Struct):
    """One server's part in moving a request from its old lanes to its new ones."""

    number: int
    taps: list[Tap] = []
    holds: list[Hold] = []
    gives: list[Give] = []


class CaptureSpec(Struct, frozen=True):
    """A request's packets and replies on one side of an instance, of a function or, with neither, of the whole chain.

    `after` is the side of the destination. `snap_length` counts from the start of the frame.
    """

    number: int
    request: str
    after: bool
    snap_length: int
    instance: str | None = None
    function: str | None = None


class RequestTable(Struct):
    request: str
    source: str
    destination: str
    stages: list[StageSpec] = []
    hops: list[HopSpec] = []
    handover: HandoverSpec | None = None
