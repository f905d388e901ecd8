"""The supervisor's control socket. `controller.lab.supervisor_link` is its client."""

import json
import os
import selectors
import socket
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from functools import partial

import msgspec

from controller.errors import InputError
from controller.lab.network.lab_network import AGENT_PRIORITY, LabNetwork
from controller.lab.network.linux import favour, in_network_of
from controller.lab.network.losses import Losses
from controller.lab.network.spec import LabError
from controller.lab.supervisor.child import Child
from controller.lab.supervisor_link import CONTROL_SOCKET
from controller.text.read_errors import unknown

_LONGEST_REQUEST = 1 << 20


class _Link(msgspec.Struct, tag_field="do", tag="link"):
    a: str
    b: str
    up: bool


class _Server(msgspec.Struct, tag_field="do", tag="server"):
    name: str
    up: bool


class _Shape(msgspec.Struct, tag_field="do", tag="shape"):
    rates: list[tuple[tuple[str, str], float]]


class _Offload(msgspec.Struct, tag_field="do", tag="offload"):
    nodes: set[str]


class _Traffic(msgspec.Struct, tag_field="do", tag="traffic"):
    node: str
    arguments: list[str]


class _Drops(msgspec.Struct, tag_field="do", tag="drops"):
    pass


class _Loads(msgspec.Struct, tag_field="do", tag="loads"):
    pass


class _Play(msgspec.Struct, tag_field="do", tag="play"):
    pass


_Request = _Link | _Server | _Shape | _Offload | _Traffic | _Drops | _Loads | _Play


class ControlSocket:
    """Registers callbacks with the selector, so that a silent client holds nothing up."""

    def __init__(
        self, lab: LabNetwork, controller: Child, agents: Mapping[str, Child], selector: selectors.BaseSelector
    ) -> None:
        self._lab, self._controller, self._agents = lab, controller, agents
        self._selector, self._losses = selector, Losses(lab)
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(str(CONTROL_SOCKET))
        os.chmod(CONTROL_SOCKET, 0o600)
        self._listener.listen()
        selector.register(self._listener, selectors.EVENT_READ, self._accept)

    def _accept(self) -> None:
        connection, _ = self._listener.accept()
        self._selector.register(connection, selectors.EVENT_READ, partial(self._read, connection, bytearray()))

    def _read(self, connection: socket.socket, line: bytearray) -> None:
        chunk = b""
        with suppress(OSError):
            chunk = connection.recv(_LONGEST_REQUEST)
        line += chunk
        if chunk and not line.endswith(b"\n") and len(line) < _LONGEST_REQUEST:
            return
        self._selector.unregister(connection)
        with connection:
            try:
                self._obey(msgspec.json.decode(line, type=_Request), connection)
            except (InputError, msgspec.DecodeError, ValueError, OSError, LabError) as error:
                answer = {"error": str(error), "bad_input": not isinstance(error, OSError | LabError)}
                with suppress(OSError):
                    connection.sendall(msgspec.json.encode(answer) + b"\n")

    def _check_nodes(self, *nodes: str) -> None:
        for node in nodes:
            if node not in self._lab.hosts:
                raise InputError(unknown("node", node, self._lab.hosts))

    def _obey(self, request: _Request, connection: socket.socket) -> None:
        lab, answer = self._lab, dict[str, object]()
        match request:
            case _Drops():
                answer = {"run": self._losses.run, "drops": self._losses.read()}
            case _Loads():
                answer = {"links": lab.link_bytes()}
            case _Server():
                if request.name not in self._agents:
                    raise InputError(unknown("server", request.name, self._agents))
                self._agents[request.name].hold(not request.up)
            case _Shape():
                lab.queues.shape({lab.link_ports[way]: rate for way, rate in request.rates if way in lab.link_ports})
            case _Offload():
                self._check_nodes(*request.nodes)
                lab.allow_large_frames(request.nodes)
            case _Link():
                self._check_nodes(request.a, request.b)
                if not lab.has_link(request.a, request.b):
                    raise InputError(f"there is no link between {request.a!r} and {request.b!r}")
                lab.set_link(request.a, request.b, request.up)
            case _Traffic():
                self._check_nodes(request.node)
            case _Play():
                # The generators are not hastened, so a rate that is too high starves them and not the machine.
                lab.hasten()
                for agent in self._agents.values():
                    agent.hasten(AGENT_PRIORITY)
                # Below the generators, it would get so little of what is left that its switches would time out.
                self._controller.favour()
        connection.sendall(msgspec.json.encode(answer) + b"\n")
        stream = connection.fileno()
        if isinstance(request, _Traffic):
            with in_network_of(lab.hosts[request.node].pid):
                command = [sys.executable, "-P", "-m", "topologies.traffic", *request.arguments]
                subprocess.Popen(command, stdin=stream, stdout=stream, stderr=stream, start_new_session=True)
        elif isinstance(request, _Play):
            pids = {node: host.pid for node, host in lab.hosts.items()}, [host.pid for host in lab.servers.values()]
            command = [sys.executable, "-P", "-m", "controller.emulation.generator.traffic_generator", json.dumps(pids)]
            favour(subprocess.Popen(command, stdin=stream, stdout=stream, start_new_session=True).pid)
