"""What an emulation finds. Rates are the scenario's Mbit/s, so the rate scale is taken out, and delays are one way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from controller.engine.simulation import Simulation


class RequestRow(NamedTuple):
    """Both delays are medians over its packets. `slowest` is that of its slowest packet."""

    id: str
    sent: int
    lost: int
    reordered: int
    duplicated: int
    planned_delay: float | None
    measured_delay: float | None
    slowest: float | None
    max_delay: float | None
    planned_rate: float
    measured_rate: float


class SlotRow(NamedTuple):
    """Packets count where they were sent, and delays are their means. `late` says how the machine fell behind."""

    slot: int
    seconds: float
    plan_seconds: float
    apply_seconds: float
    cpu_busy: float
    sent: int
    lost: int
    planned_delay: float | None
    measured_delay: float | None
    late: str
    notes: str


class LoadRow(NamedTuple):
    """What an instance, or a link in one direction, carried while a slot's deployment stood."""

    slot: int
    kind: str
    name: str
    planned: float
    measured: float
    limit: float | None


class MoveRow(NamedTuple):
    slot: int
    subject: str
    mode: str
    requests: int
    duration_ms: float
    pause_ms: float
    packets_buffered: int


TABLES = {
    "requests.csv": RequestRow._fields,
    "slots.csv": SlotRow._fields,
    "loads.csv": LoadRow._fields,
    "moves.csv": MoveRow._fields,
}


@dataclass(frozen=True, kw_only=True)
class Emulation(Simulation):
    """Each of the four tables is also a CSV file. `drops` is that of the lab's last status."""

    rate_scale: float
    slot_seconds: float
    shaping: bool
    datapath: str
    delay_method: str
    request_rows: tuple[RequestRow, ...]
    slot_rows: tuple[SlotRow, ...]
    load_rows: tuple[LoadRow, ...]
    move_rows: tuple[MoveRow, ...]
    drops: tuple[Mapping[str, Any], ...]

    @property
    def packets_sent(self) -> int:
        return sum(row.sent for row in self.request_rows)

    @property
    def packets_lost(self) -> int:
        return sum(row.lost for row in self.request_rows)

    @property
    def packets_reordered(self) -> int:
        return sum(row.reordered for row in self.request_rows)

    @property
    def packets_duplicated(self) -> int:
        return sum(row.duplicated for row in self.request_rows)

    @property
    def late_slots(self) -> int:
        return sum(bool(row.late) for row in self.slot_rows)


def delay_counts(run: Emulation) -> tuple[int, int, int]:
    """The requests whose delay was measured, those of them that are near their plan, and those over their bound."""
    timed = [
        (row.planned_delay, row.measured_delay, row.max_delay)
        for row in run.request_rows
        if row.planned_delay is not None and row.measured_delay is not None
    ]
    near = sum(abs(measured - planned) <= tolerance(planned) for planned, measured, _ in timed)
    return len(timed), near, sum(bound is not None and measured > bound for _, measured, bound in timed)


TOLERANCE_TEXT = "3 ms + 15%"


def tolerance(planned_delay: float) -> float:
    """What the lab's own switches and agents may add to a delay."""
    return 3 + 0.15 * planned_delay
