"""Reads the counters of a lab's links and instances, and those that tell whether the machine keeps up."""

import math
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from controller.client.rest import Client
from controller.emulation.measurements import LoadRow
from controller.engine.run_state import RunState
from controller.lab.supervisor_link import link_bytes
from controller.model.scenario import Scenario
from controller.model.usage import Usage

_DROPS_OF_THE_MACHINE = ("socket_full", "link_full", "upcall_lost")


class GaugeReading(NamedTuple):
    """The bytes so far, each kind with the time at which it was read."""

    links: Mapping[tuple[str, str], int]
    links_read: float
    instances: Mapping[str, int]
    instances_read: float


def read_gauges(client: Client) -> GaugeReading:
    links, links_read = link_bytes(client.home), time.monotonic()
    instances = {name: counters.get("bytes", 0) for name, counters in client.get("counters").items()}
    # Agents are asked for these first, and for their functions' own counters after that.
    return GaugeReading(links, links_read, instances, links_read + (time.monotonic() - links_read) / 3)


def load_rows(scenario: Scenario, run_state: RunState, first: GaugeReading, last: GaugeReading) -> Iterator[LoadRow]:
    """Of each instance, and of each link that the plan uses."""
    infrastructure, scale = scenario.infrastructure, 8e-6 / scenario.rate_scale
    usage = Usage.of(infrastructure, run_state.deployment, run_state.requests())
    for way, planned in usage.carried.items():
        measured = (last.links[way] - first.links[way]) * scale / (last.links_read - first.links_read)
        limit = infrastructure.network.bandwidths.get(way)
        yield LoadRow(run_state.slot, "link", " > ".join(way), round(planned, 6), round(measured, 6), limit)
    for name, function, _ in run_state.deployment.instances.values():
        if name in first.instances and name in last.instances:
            seconds, capacity = last.instances_read - first.instances_read, infrastructure.functions[function].capacity
            measured = (last.instances[name] - first.instances[name]) * scale / seconds
            limit = capacity if capacity < math.inf else None
            yield LoadRow(run_state.slot, "instance", name, round(usage.load(name), 6), round(measured, 6), limit)


def machine_drops(client: Client) -> int:
    """The packets so far that the lab could not read in time. The status has some of them only seconds later."""
    drops = client.get("drops", switches="false")["drops"]
    return sum(row["packets"] for row in drops if row["reason"] in _DROPS_OF_THE_MACHINE)


def busy_seconds(pids: Mapping[str, int | None]) -> dict[str, float]:
    """How long each process that runs has had a core or has waited for one."""
    seconds = {}
    for name, pid in pids.items():
        with suppress(OSError):
            seconds[name] = sum(map(int, Path(f"/proc/{pid}/schedstat").read_text().split()[:2])) / 1e9
    return seconds


class Cores:
    """Those on which this process may run."""

    def __init__(self) -> None:
        self._names = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        self._last = self._ticks()

    def busy_share(self) -> float:
        """Since the last call."""
        before, self._last = self._last, self._ticks()
        idle, total = (now - then for now, then in zip(self._last, before, strict=True))
        return round(1 - idle / total, 3) if total else 0.0

    def _ticks(self) -> tuple[int, int]:
        lines = (line.split() for line in Path("/proc/stat").read_text().splitlines())
        rows = [list(map(int, words[1:9])) for words in lines if words[0] in self._names]
        return sum(row[3] + row[4] for row in rows), sum(map(sum, rows))
