"""The lab's first process: builds the network, then keeps the agents and the controller running."""

import json
import os
import selectors
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from controller.errors import ChainshiftError, InputError
from controller.lab.network import interfaces, linux
from controller.lab.network.lab_network import LabNetwork
from controller.lab.supervisor.child import Child, describe_exit, last_lines
from controller.lab.supervisor.control_socket import ControlSocket
from controller.lab.supervisor.launch import Launch, agent_address
from controller.lab.supervisor_link import PRIVATE_FOLDER
from controller.state_folder.home import Home

_READY_SECONDS = 300
_ANNOUNCE_SECONDS = 0.25
_READY_POLL_SECONDS = 0.025
_GRACE_SECONDS = 1.5


class Supervisor:
    def __init__(self, launch: Launch) -> None:
        self._launch, self._home = launch, Home(Path(launch.home))
        self._callers_proc = os.open("/proc", os.O_RDONLY | os.O_DIRECTORY)
        linux.mount("proc", "/proc")
        linux.mount("sysfs", "/sys")
        PRIVATE_FOLDER.mkdir(exist_ok=True)
        linux.mount("tmpfs", str(PRIVATE_FOLDER), "mode=0700")
        environment = {"CHAINSHIFT_HOME": launch.home, "CHAINSHIFT_SETTINGS": launch.controller_settings}
        self._controller = Child(
            "the controller",
            launch.controller_command,
            self._home.logs / "controller.log",
            environment,
            [launch.api_fd],
        )
        # First, because a switch that has never reached its controller backs off for up to 8 s between tries.
        interfaces.set_state(["lo"], up=True)
        self._controller.start()
        self._lab = LabNetwork(launch.spec, PRIVATE_FOLDER, self._home.logs)
        self._agents = {server: self._agent(number, server) for number, server in enumerate(launch.spec.servers, 1)}
        self._children = [self._controller, *self._agents.values()]
        self._selector = selectors.DefaultSelector()
        self._control = ControlSocket(self._lab, self._controller, self._agents, self._selector)
        self._prompt: int | None = None
        self._ready = self._stopping = self._prompt_wanted = False

    def run(self, on_ready: Callable[[], None]) -> None:
        self._wake_on_signals()
        try:
            self._start_due_children()
            self._write_record()
            self._await_controller()
            if self._ready:
                on_ready()
            while not self._stopping:
                waits = [child.due - time.monotonic() for child in self._children if child.is_awaited]
                self._turn(min(waits, default=None))
        finally:
            self._stop_children()

    def _agent(self, number: int, server: str) -> Child:
        host = self._lab.servers[server]
        command = ["mnexec", "-a", str(host.pid), sys.executable, "-P", "-m", "vnf_agents"]
        command += [f"--name={server}", f"--interface={host.intf().name}", f"--listen={agent_address(number)}"]
        command += [f"--key-file={self._home.agent_key}", f"--scenario-plugins={self._home.scenario}"]
        command += ["--sink=lo"]
        return Child(f"the agent of {server}", command, self._home.logs / f"agent-{number}.log", is_favoured=True)

    def _wake_on_signals(self) -> None:
        def stop(*_: object) -> None:
            self._stopping = True

        def open_prompt(*_: object) -> None:
            self._prompt_wanted = True

        reader, self._signal_writer = socket.socketpair()
        self._signal_writer.setblocking(False)
        signal.set_wakeup_fd(self._signal_writer.fileno())
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, stop)
        signal.signal(signal.SIGHUP, stop)
        signal.signal(signal.SIGUSR1, open_prompt)
        self._selector.register(reader, selectors.EVENT_READ, lambda: reader.recv(4096))

    def _await_controller(self) -> None:
        started = announced = time.monotonic()
        while not self._stopping and not self._ready:
            if time.monotonic() - started > _READY_SECONDS:
                log = last_lines(self._controller.log)
                raise ChainshiftError(f"the controller was not ready after {_READY_SECONDS} s:\n{log}")
            if time.monotonic() - announced > _ANNOUNCE_SECONDS:
                announced = time.monotonic()
                self._lab.announce_hosts()
            self._turn(_READY_POLL_SECONDS)
            self._ready = self._home.contact.exists()

    def _turn(self, timeout: float | None) -> None:
        for key, _ in self._selector.select(timeout):
            key.data()
        self._reap()
        if self._stopping:
            return
        self._start_due_children()
        if self._launch.prompt and self._prompt_wanted and not self._prompt:
            from controller.lab.supervisor.prompt import fork_prompt

            self._prompt = fork_prompt(self._lab)

    def _reap(self) -> None:
        """Collects every child that has ended. Orphans anywhere in the lab become children of this process."""
        while ended := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            for daemon, name in self._lab.daemons.items():
                if daemon.pid == ended.si_pid:
                    ending = describe_exit(daemon.wait())
                    raise ChainshiftError(f"{name} {ending}, so the lab has stopped; see {self._home.logs}")
            for child in self._children:
                if child.process and child.process.pid == ended.si_pid:
                    # Its own children, such as a planner, would keep its sockets and locks.
                    os.killpg(ended.si_pid, signal.SIGKILL)
                    self._note_death(child, child.process.wait())
                    break
            else:
                os.waitpid(ended.si_pid, 0)
                self._stopping |= ended.si_pid == self._prompt

    def _note_death(self, child: Child, status: int) -> None:
        news = f"{child.title} {describe_exit(status)}"
        if not self._ready and not child.is_held and not self._home.contact.exists():
            failure = InputError if status == InputError.exit_status else ChainshiftError
            raise failure(f"{news} before the lab was ready. The end of {child.log}:\n{last_lines(child.log)}")
        _log(news)
        child.note_death()
        self._write_record()

    def _start_due_children(self) -> None:
        due = [child for child in self._children if child.is_awaited and child.due <= time.monotonic()]
        for child in due:
            try:
                child.start()
            except OSError as error:
                if not self._ready:
                    raise ChainshiftError(f"cannot start {child.title}: {error}") from error
                _log(f"cannot start {child.title}: {error}")
                child.note_death()
        if due:
            self._write_record()

    def _stop_children(self) -> None:
        running = [child.process for child in self._children if child.process]
        for process in running:
            process.terminate()
        deadline = time.monotonic() + _GRACE_SECONDS
        for process in running:
            with suppress(subprocess.TimeoutExpired):
                process.wait(deadline - time.monotonic())

    def _write_record(self) -> None:
        def pid_of(child: Child) -> int | None:
            return self._callers_pid(child.process.pid) if child.process else None

        lab, own_pid = self._lab, self._callers_pid(os.getpid())
        record = {
            "version": 1,
            "supervisor_pid": own_pid,
            "controller_pid": pid_of(self._controller),
            "agent_pids": {server: pid_of(agent) for server, agent in self._agents.items()},
            "host_pids": {node: self._callers_pid(host.pid) for node, host in lab.hosts.items()},
            "server_pids": {server: self._callers_pid(host.pid) for server, host in lab.servers.items()},
            "switches": {node: switch.name for node, switch in lab.switches.items()},
            "datapath": lab.datapath,
            "delay_method": lab.delay_method,
            "ovs_rundir": f"/proc/{own_pid}/root{lab.ovs_folder}",
            "mount_namespace": os.stat("/proc/self/ns/mnt").st_ino,
        }
        temporary = self._home.lab.with_suffix(".new")
        try:
            temporary.write_text(json.dumps(record))
            temporary.replace(self._home.lab)
        except OSError as error:
            if not self._ready:
                raise
            _log(f"cannot update {self._home.lab}: {error}")  # A full disk is no reason to stop the traffic.

    def _callers_pid(self, pid: int) -> int | None:
        """A process file descriptor shows the id that belongs to the /proc through which it is read."""
        try:
            pidfd = os.pidfd_open(pid)
        except ProcessLookupError:
            return None
        try:
            with open(os.open(f"self/fdinfo/{pidfd}", os.O_RDONLY, dir_fd=self._callers_proc)) as facts:
                return next(int(line.split()[1]) for line in facts if line.startswith("Pid:"))
        finally:
            os.close(pidfd)


def _log(text: str) -> None:
    with suppress(OSError):
        print(time.strftime("%F %T"), text, file=sys.stderr, flush=True)
