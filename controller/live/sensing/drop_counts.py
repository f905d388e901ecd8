"""Adds up every dropped packet by place and reason, and each instance's counters over all its servers."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import eventlet
from eventlet.semaphore import Semaphore

from controller.engine.store import StoreError
from controller.errors import ChainshiftError
from controller.lab.supervisor_link import is_running, lab_drops
from controller.live.devices.data_plane import DataPlane
from controller.live.reconciler import Reconciler
from controller.live.sensing.switch_drops import SwitchDrops
from controller.live.tasks import spawn, together
from controller.state_folder.counter_totals import Cause, condensed
from controller.state_folder.home import Home
from vnf_agents.wire.messages import Count, Counts

# An agent that dies takes its latest counts along, so agents are asked most often.
_AGENT_INTERVAL, _SWITCH_INTERVAL, _PORT_INTERVAL = 1.0, 2.0, 10.0
_SAVE_INTERVAL = 10.0
_PATIENCE = 2.0


class DropCounts:
    def __init__(self, data_plane: DataPlane, reconciler: Reconciler, home: Home) -> None:
        self._data_plane, self._reconciler, self._home = data_plane, reconciler, home
        self._counter_totals = data_plane.records.counter_totals()
        self._totals = dict(self._counter_totals.drops)
        self._switches = SwitchDrops(data_plane, reconciler, self._counter_totals, self.add)
        self._latest: dict[str, Counts] = {}
        self._stored: dict[str, Count] = {}
        self._under_way: set[tuple[str, str]] = set()
        self._rows: list[dict[str, Any]] | None = None
        self._lab_turn = Semaphore()
        self._has_news, self._saved_at = False, time.monotonic()

    def add(self, cause: Cause, packets: int = 1) -> None:
        if packets > 0:
            self._totals[cause] = self._totals.get(cause, 0) + packets
            self._rows, self._has_news = None, True

    def rows(self) -> list[dict[str, Any]]:
        """As last read, the largest first."""
        if self._rows is None:
            self._rows = [self._row(*item) for item in sorted(self._totals.items(), key=lambda item: -item[1])]
        return self._rows

    def instance_counters(self, name: str) -> dict[str, int]:
        return self._counter_totals.instances.get(name, {})

    def refresh(self, switches: bool = True, lab: bool = True) -> None:
        """Reads the agents' counters now, and any others. A device that does not answer in time is counted later."""
        tasks = self._agent_tasks() | (self._lab_tasks() if lab else {})
        if switches:
            tasks |= self._switch_tasks() | self._port_tasks()
        with eventlet.Timeout(_PATIENCE, False):
            together(partial(_attempt, task) for task in tasks.values())
        self._save()

    def run(self) -> None:
        spawn(self._poll, self._switch_tasks, _SWITCH_INTERVAL)
        spawn(self._poll, lambda: self._port_tasks() | self._lab_tasks(), _PORT_INTERVAL)
        spawn(self._poll, self._agent_tasks, _AGENT_INTERVAL)
        while True:
            eventlet.sleep(_AGENT_INTERVAL / 2)
            self._save()

    def _agent_tasks(self) -> dict[tuple[str, str], Callable[[], None]]:
        agent_manager = self._data_plane.agent_manager
        return {
            ("agent", name): partial(self._read_agent, name)
            for name in agent_manager.links
            if agent_manager.is_up(name)
        }

    def _switch_tasks(self) -> dict[tuple[str, str], Callable[[], None]]:
        self._switches.watch()
        return {("meters", node): partial(self._switches.read_meters, node) for node in self._data_plane.switches}

    def _port_tasks(self) -> dict[tuple[str, str], Callable[[], None]]:
        return {("ports", node): partial(self._switches.read_ports, node) for node in self._data_plane.switches}

    def _lab_tasks(self) -> dict[tuple[str, str], Callable[[], None]]:
        return {("lab", ""): self._read_lab} if is_running(self._home) else {}

    def _poll(self, tasks: Callable[[], Mapping[tuple[str, str], Callable[[], None]]], interval: float) -> None:
        """Each device on its own, so that one that hangs holds up no other, and one by one, so as to make no burst."""

        def read(key: tuple[str, str], task: Callable[[], None]) -> None:
            try:
                _attempt(task)
            finally:
                self._under_way.discard(key)

        while True:
            due = tasks()
            for key, task in due.items():
                if key not in self._under_way:
                    self._under_way.add(key)
                    spawn(read, key, task)
                eventlet.sleep(interval / len(due))
            eventlet.sleep(0 if due else interval)

    def _read_agent(self, server: str) -> None:
        counts: Counts = self._data_plane.agent_manager.links[server].call(self._stored.get(server, Count()))
        if (latest := self._latest.get(server)) and latest.run == counts.run and latest.reading > counts.reading:
            return
        self._latest[server] = counts
        counter_totals, run = self._counter_totals, counts.run
        readings = {f"{run}//{reason}": packets for reason, packets in counts.drops.items()}
        for stay in counts.stays:
            readings |= {f"{run}/{stay.number}/{name}": count for name, count in stay.counters.items()}
            self._has_news |= stay.ended
            if stay.error and stay.counters.get("raised"):
                counter_totals.errors.setdefault(stay.instance, stay.error)
        grown: dict[str, dict[str, int]] = {}
        for key, count in counter_totals.increases(f"agent/{server}", readings).items():
            _, number, name = key.split("/", 2)
            grown.setdefault(number, {})[name] = count
        for reason, packets in grown.get("", {}).items():
            self.add(Cause(server, reason), packets)
        for stay in counts.stays:
            if more := grown.get(str(stay.number)):
                self._credit(server, stay.instance, more)

    def _credit(self, server: str, instance: str, more: dict[str, int]) -> None:
        self.add(Cause(server, "over_capacity", instance), more.pop("shed", 0))
        raised = more.pop("raised", 0)
        self.add(Cause(server, "function_error", instance), raised)
        self.add(Cause(server, "function_verdict", instance), more.get("dropped", 0) - raised)
        totals = self._counter_totals.instances.setdefault(instance, {})
        for name, count in more.items():
            totals[name] = totals.get(name, 0) + count

    def _read_lab(self) -> None:
        # Two readings that crossed would look like a new start.
        with self._lab_turn:
            run, drops = lab_drops(self._home)
            readings = {f"{run}/{reason}/{at}": packets for at, reason, packets in drops}
            for key, packets in self._counter_totals.increases("lab", readings).items():
                _, reason, at = key.split("/", 2)
                self.add(Cause(at, reason), packets)

    def _row(self, cause: Cause, packets: int) -> dict[str, Any]:
        error = self._counter_totals.errors.get(cause.instance or "") if cause.reason == "function_error" else None
        details = {"instance": cause.instance, "request": cause.request, "error": error}
        return {"at": cause.at, "reason": cause.reason, "packets": packets} | {k: v for k, v in details.items() if v}

    def _save(self) -> None:
        """Drops are stored at once, unless the wait for the disk could lengthen the pause of a move."""
        is_due = time.monotonic() > self._saved_at + _SAVE_INTERVAL
        if not is_due and (not self._has_news or self._reconciler.turn.locked()):
            return
        self._forget_the_past()
        self._counter_totals.drops = list(self._totals.items())
        self._has_news, self._saved_at = False, time.monotonic()
        with suppress(StoreError):
            self._data_plane.records.save_counter_totals(self._counter_totals)
            self._stored = {
                server: Count(counts.run, [stay.number for stay in counts.stays if stay.ended])
                for server, counts in self._latest.items()
            }

    def _forget_the_past(self) -> None:
        run_state, counter_totals = self._reconciler.decisions.run_state, self._counter_totals
        running = {
            None,
            *run_state.deployment.instances,
            *(copy.id for copy in self._data_plane.desired_tables.instances),
        }
        requests = {None, *run_state.demands}
        rows = condensed(self._totals, lambda cause: cause.instance not in running or cause.request not in requests)
        if rows != self._totals:
            self._totals, self._rows = rows, None
        named = running.union(cause.instance for cause in rows)
        counter_totals.instances = {
            name: counters for name, counters in counter_totals.instances.items() if name in running
        }
        counter_totals.errors = {name: text for name, text in counter_totals.errors.items() if name in named}


def _attempt(task: Callable[[], None]) -> None:
    with suppress(ChainshiftError):
        task()
