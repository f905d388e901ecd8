"""What the agents know of their wrapped commands: whether they forward yet, and whether their processes can move."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import eventlet

from controller.engine.unmovable_instances import Anchors
from controller.live.devices.data_plane import DataPlane
from controller.live.tasks import NetworkError
from controller.model.function import Function
from vnf_agents.wire.messages import Programs, ProgramStatus, Survey

# The first answer waits for the agent's trial of CRIU.
_SURVEY_PATIENCE = 10.0
# Above the longest `ready_timeout`.
_READY_PATIENCE = 115.0
_POLL_SECONDS = 0.05


def command_config(function: Function) -> Mapping[str, Any] | None:
    """The config of its `program`, if that runs a command."""
    config = function.config.get("program", function.config) if "program" in function.kinds else None
    return config if config and config.get("command") else None


def has_process(chain: Iterable[str], functions: Mapping[str, Function]) -> bool:
    return any(command_config(functions[name]) for name in chain)


class ProgramWatch:
    """Asks nothing in a scenario without commands."""

    def __init__(self, data_plane: DataPlane) -> None:
        configs = {name: command_config(function) for name, function in data_plane.infrastructure.functions.items()}
        self._has_commands = any(configs.values())
        self._stateful = frozenset(name for name, config in configs.items() if config and not _is_stateless(config))
        self._agent_manager, self._desired_tables = data_plane.agent_manager, data_plane.desired_tables

    def anchors(self) -> Anchors:
        """Policies choose among all servers, so one without CRIU anchors every program that has state."""
        if not self._stateful:
            return Anchors()
        surveys = self._survey()
        everywhere = all(survey and not survey.criu_fault for survey in surveys.values())
        stuck = {one.instance for one in _running(surveys) if one.obstacle or one.setback}
        return Anchors(self._stateful, frozenset(name for name in self._instances() if name in stuck or not everywhere))

    def restarts(self, target: str | None, origin: str | None) -> dict[str, str]:
        """For each instance that would restart in such a move, the reason. None stands for any server."""
        surveys = {server: survey for server, survey in self._survey().items() if survey} if self._stateful else {}
        faults = {server: f"on {server}, {it.criu_fault}" for server, it in surveys.items() if it.criu_fault}
        elsewhere = faults.get(target) if target else next(iter(faults.values()), None)
        stateful = self._instances()
        return {
            one.instance: reason
            for server, survey in surveys.items()
            for one in survey.running
            if one.instance in stateful and server != target and origin in (None, server)
            if (reason := faults.get(server) or one.obstacle or elsewhere)
        }

    def wait_until_ready(self, request: str | None = None) -> str | None:
        """For the commands of one request, or of all. Gives the reason if one of them does not start."""
        deadline = time.monotonic() + _READY_PATIENCE
        while self._has_commands:
            late = [one for one in _running(self._survey()) if request in (None, one.request) and not one.is_ready]
            if all(one.failure for one in late) or time.monotonic() > deadline:
                return next((f"in {one.instance}, {one.failure or 'it is still starting'}" for one in late), None)
            eventlet.sleep(_POLL_SECONDS)
        return None

    def _instances(self) -> set[str]:
        return {instance.id for instance in self._desired_tables.instances if instance.function in self._stateful}

    def _survey(self) -> dict[str, Programs | None]:
        """Of each server that is up; None where it does not answer."""
        asked = {
            name: link.ask(Survey())
            for name, link in self._agent_manager.links.items()
            if self._agent_manager.is_up(name)
        }
        surveys: dict[str, Programs | None] = dict.fromkeys(asked)
        for server, promise in asked.items():
            with suppress(NetworkError):
                surveys[server] = promise.wait(_SURVEY_PATIENCE)
        return surveys


def _is_stateless(config: Mapping[str, Any]) -> bool:
    """Agents also take a truth value that is written as text or as a number."""
    return str(config.get("stateless")).lower() in ("true", "1")


def _running(surveys: Mapping[str, Programs | None]) -> list[ProgramStatus]:
    return [one for survey in surveys.values() if survey for one in survey.running]
