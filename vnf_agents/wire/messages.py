"""Calls, answers and notices. Each travels as MessagePack behind a four-byte length."""

from msgspec import Struct, msgpack

from vnf_agents.wire.tables import CaptureSpec, FunctionSpec, RequestTable

LONGEST_MESSAGE = 256 << 20


class _Message(Struct, tag=True):
    pass


class Configure(_Message):
    """Starts and stops instances, and sets tables. With `whole`, any request not listed is dropped.

    `capacities` has the instances that are held to another rate than their function's.
    """

    functions: dict[str, FunctionSpec]
    peers: dict[str, str]
    instances: dict[str, str]
    tables: list[RequestTable]
    dropped: list[str] = []
    whole: bool = False
    capacities: dict[str, float] = {}


class Announce(_Message):
    """Sends `body` out of the data interface, so that the controller sees which port the server is on."""

    body: bytes


class Ping(_Message):
    pass


class Inspect(_Message):
    """Answered with a Report."""

    with_tables: bool = False


class Count(_Message):
    """Answered with Counts. The stays in `stored`, which ended in this `run` of the agent, may be forgotten."""

    run: str = ""
    stored: list[int] = []


class Capture(_Message):
    """All the captures that should run. What one has recorded is sent before the answer."""

    specs: list[CaptureSpec]


class Copy(_Message):
    """Copies state in the background. Answered once only the latest changes are left."""

    request: str


class Review(_Message):
    """Answered with the handover's Progress: at once, or with `wait` when this server's part is done."""

    request: str
    wait: bool = False


class Cut(_Message):
    """Ends the old lanes that begin here, each direction after its own delay in seconds."""

    request: str
    forward_delay: float = 0.0
    reply_delay: float = 0.0


class StopMarkers(_Message):
    """Every server's part of the handover is done, so its end markers need no more repeats."""

    request: str


class Release(_Message):
    """Delivers a token. From a tap, `taken` counts, by form, the packets that the old lane has already served."""

    request: str
    handover: int
    token: bytes
    taken: tuple[int, ...] = ()


class Absorb(_Message):
    """State for a stage, from a peer during a handover."""

    request: str
    handover: int
    position: int
    state: bytes


class Restore(_Message):
    """Loads what a checkpoint holds of some buckets into a stage."""

    request: str
    position: int
    buckets: int
    parts: list[bytes]


class Relay(_Message):
    """A packet that a switch sent down the old lane alone after the cut, or part of a datagram that the cut divides."""

    label: bytes
    frame: bytes


class _ProcessStep(_Message):
    request: str
    handover: int
    position: int


class Offer(_ProcessStep):
    """Of a stage's process. Without a `description`, the command is to start afresh. Answered once all is set."""

    description: bytes | None


class ImagePart(_ProcessStep):
    name: str
    data: bytes


class Resume(_ProcessStep):
    """The image is complete. Answered once the process runs."""

    notes: bytes


class Survey(_Message):
    """Answered with Programs."""


PeerCommand = Release | Absorb | Relay | Offer | ImagePart | Resume
_HandoverCommand = Copy | Review | Cut | StopMarkers
Command = Configure | Announce | Ping | Inspect | Count | Capture | Survey | Restore | _HandoverCommand | PeerCommand


class Call(Struct, array_like=True):
    """Number 0 asks for no answer."""

    number: int
    command: Command


class Progress(_Message):
    """`spare` counts the tapped packets that came down an old lane after its cut.

    `lost` tells of state that stays behind, and `restarted` names the programs that have declared none.
    """

    untapped: int = 0
    spare: int = 0
    buffered: int = 0
    overflowed: int = 0
    late: int = 0
    state_bytes: int = 0
    longest_hold: float = 0.0
    image_bytes: int = 0
    lost: list[str] = []
    restarted: list[str] = []


class ProgramStatus(Struct):
    """Why it did not start, why its process cannot move, and why the last attempt to move it failed."""

    request: str
    instance: str
    is_ready: bool
    failure: str | None
    obstacle: str | None
    setback: str | None


class Programs(_Message):
    """The commands of a server's stages, and why CRIU does not work there."""

    running: list[ProgramStatus]
    criu_fault: str | None


class InstanceReport(Struct):
    function: str
    counters: dict[str, int]


class Report(_Message):
    instances: dict[str, InstanceReport]
    counters: dict[str, int]
    tables: list[RequestTable] = []


class Stay(Struct, array_like=True):
    """What an instance has done during one stay on a server."""

    number: int
    instance: str
    counters: dict[str, int]
    ended: bool = False
    error: str | None = None


class Counts(_Message):
    """Since the agent's `run` began. `reading` orders the answers, and `drops` has the agent's own, by reason."""

    run: str
    reading: int
    drops: dict[str, int]
    stays: list[Stay]


class Answer(_Message):
    number: int
    error: str | None = None
    result: Progress | Report | Counts | Programs | None = None


class ProbeEnded(_Message):
    """A probe reached a function where its request's traffic ends."""

    body: bytes


class TraceSeen(_Message):
    """A trace has reached an instance. The last byte of `body` counts the instances before it."""

    body: bytes
    instance: str
    ends_here: bool


class FunctionEvent(_Message):
    request: str
    instance: str
    kind: str
    text: str


class Checkpoint(_Message):
    """The next part of a stage's state. `first` begins a new copy, which replaces the old one once it is `current`."""

    request: str
    position: int
    state: bytes
    first: bool
    current: bool


class CapturedPacket(Struct, array_like=True, gc=False):
    """`data` is the start of an IP packet of `length` bytes."""

    nanoseconds: int
    reply: bool
    length: int
    data: bytes


class Captured(_Message):
    """`missed` packets went their way as usual, but came too fast to be copied."""

    capture: int
    packets: list[CapturedPacket]
    missed: int


Notice = Answer | ProbeEnded | TraceSeen | FunctionEvent | Checkpoint | Captured

decode_call = msgpack.Decoder(Call).decode
decode_notice = msgpack.Decoder(Notice).decode


def framed(message: Struct) -> bytes:
    body = msgpack.encode(message)
    return len(body).to_bytes(4) + body
