"""The lab's own Open vSwitch daemons and bridges."""

import errno
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from controller.lab.network import linux
from controller.lab.network.spec import OPENFLOW_PORT, LabError
from controller.lab.network.tools import run

_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_SOL_PACKET, _PACKET_IGNORE_OUTGOING = 263, 23
_SOCKET_BUFFER_BYTES = 8 << 20
# What waits for a shaped link is charged to it. If it were full, the switch's other links would lose packets too.
_SENDING_BUFFER_BYTES = 512 << 20
_FRAME_FOR_NOBODY = bytes.fromhex("02ffffffffff 02ffffffffff 0800").ljust(60, b"\0")
_START_SECONDS = 60
_MOST_DAEMONS = 16
# So long after boot, Open vSwitch 3.1 counts no cores. A kernel datapath that it makes then loses every new flow.
_BOOT_SECONDS = 10
# In userspace, each look at a port allocates and frees 32 packets, of which glibc would keep only 7 at hand.
_MALLOC_TUNABLES = "glibc.malloc.tcache_count=128:glibc.malloc.trim_threshold=67108864"


class OpenVSwitch:
    """Points this process's environment at `folder`, so that no tool started from here finds the machine's switches.

    In userspace, ovs-vswitchd visits every one of its bridges and ports to forward a packet over one hop. Each
    switch therefore gets a daemon and a database of its own, as far as they go round.
    """

    def __init__(self, folder: Path, log: Path, kernel_datapath: bool, switches: int) -> None:
        self._folder, self._kernel_datapath = folder, kernel_datapath
        folder.mkdir()
        os.environ.update(dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"), str(folder)))
        count = 1 if kernel_datapath else min(switches, _MOST_DAEMONS)
        names = ["db", *(f"db{number}" for number in range(2, count + 1))]
        self._sockets = [folder / f"{name}.sock" for name in names]
        run("ovsdb-tool", "create", str(folder / "empty"))
        self.databases = [
            _start_daemon(
                log, "ovsdb-server", shutil.copy(folder / "empty", f"{folder}/{name}"), f"--remote=punix:{path}"
            )
            for name, path in zip(names, self._sockets, strict=True)
        ]
        deadline = time.monotonic() + _START_SECONDS
        while not all(path.exists() for path in self._sockets):
            if any(database.poll() is not None for database in self.databases) or time.monotonic() > deadline:
                raise LabError(f"ovsdb-server did not start; see {log}")
            time.sleep(0.005)
        # A busy daemon would rather drop quiet cache entries than check them, and a move needs those it has prepared.
        settings = ("n-handler-threads=1", "n-revalidator-threads=1", "min-revalidate-pps=1")
        words = [f"other_config:{setting}" for setting in settings]
        if not kernel_datapath:
            words.append("other_config:userspace-tso-enable=true")
        for path in self._sockets:
            _vsctl(path, "--retry", "--no-wait", "init", "--", "set", "Open_vSwitch", ".", *words)
        if kernel_datapath:
            time.sleep(max(0.0, _BOOT_SECONDS - time.monotonic()))
        self.switches = [
            _start_daemon(log, "ovs-vswitchd", f"unix:{path}", "-vconsole:rconn:err") for path in self._sockets
        ]

    def add_bridges(self, bridges: Mapping[str, Mapping[str, int]], shaped: Collection[str]) -> None:
        """`bridges` maps each name to its ports and their numbers. Datapath ids count from 1.

        Open vSwitch is told to leave the queueing discipline of the `shaped` ports alone.
        """
        shares: list[list[str]] = [[] for _ in self._sockets]
        for index, bridge in enumerate(bridges):
            shares[index * len(shares) // len(bridges)].append(bridge)
        dpids = {bridge: dpid for dpid, bridge in enumerate(bridges, 1)}
        for number, (path, share) in enumerate(zip(self._sockets, shares, strict=True), 1):
            words = []
            for bridge in share:
                words += self._bridge_words(bridge, dpids[bridge])
                for port, port_number in bridges[bridge].items():
                    words += _port_words(bridge, port, port_number, port in shaped)
            _vsctl(path, *words)
            # ovs-vsctl succeeds even if the daemon could not make a bridge.
            if not all((self._folder / f"{bridge}.mgmt").exists() for bridge in share):
                raise LabError("Open vSwitch could not make its bridges; `chainshift doctor` may tell why")
            if not self._kernel_datapath:
                _open_sending_socket(share[0], min(bridges[share[0]].values()))
            if number < len(shares):
                # Every daemon makes a device of this name and never uses it. The next one needs the name.
                run("ip", "link", "set", "ovs-netdev", "name", f"ovs-netdev{number}")
        if not self._kernel_datapath:
            for daemon in self.switches:
                linux.wake_without_preempting(daemon.pid)
            try:
                for daemon in self.switches:
                    _enlarge_port_buffers(daemon.pid)
            except OSError as error:
                print(f"Switch ports keep their small buffers, so bursts may lose packets: {error}", file=sys.stderr)

    def _bridge_words(self, bridge: str, dpid: int) -> list[str]:
        return [
            *("--", f"--id=@{bridge}", "create", "Controller", f'target="tcp:127.0.0.1:{OPENFLOW_PORT}"'),
            *("max_backoff=1000", "connection_mode=out-of-band", "controller_queue_size=512"),
            *("--", "add-br", bridge, "--", "set", "Bridge", bridge, f"controller=@{bridge}"),
            *("protocols=OpenFlow13", "fail_mode=secure", "other_config:disable-in-band=true"),
            f"other_config:datapath-id={dpid:016x}",
            f"datapath_type={'system' if self._kernel_datapath else 'netdev'}",
        ]


def _port_words(bridge: str, port: str, number: int, shaped: bool) -> list[str]:
    words = ["--", "add-port", bridge, port]
    if shaped:
        words += [f"qos=@{port}", "--", f"--id=@{port}", "create", "QoS", "type=linux-noop"]
    return [*words, "--", "set", "Interface", port, f"ofport_request={number}"]


def _open_sending_socket(bridge: str, port: int) -> None:
    """A daemon sends on all its ports through one socket, which it makes for its first frame."""
    sending = f"in_port=controller packet={_FRAME_FOR_NOBODY.hex()} actions=output:{port}"
    run("ovs-ofctl", "--protocols=OpenFlow13", f"--timeout={_START_SECONDS}", "packet-out", bridge, sending)


def _enlarge_port_buffers(pid: int) -> None:
    """A userspace port is a packet socket that holds about a hundred full frames.

    Open vSwitch has no setting for that and the kernel's default is machine-wide, so each socket is set directly.
    """
    for port in port_sockets(pid):
        port.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _SOCKET_BUFFER_BYTES)
        port.setsockopt(socket.SOL_SOCKET, _SO_SNDBUFFORCE, _SENDING_BUFFER_BYTES)
        # Open vSwitch filters these out anyway, but only after the kernel has copied each.
        port.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)


def port_sockets(pid: int) -> Iterator[socket.socket]:
    """The packet sockets of a userspace daemon, each open until the next is taken."""
    pidfd = os.pidfd_open(pid)
    try:
        for entry in Path(f"/proc/{pid}/fd").iterdir():
            if not entry.is_socket():
                continue
            try:
                port = socket.socket(fileno=linux.copy_descriptor(pidfd, int(entry.name)))
            except OSError as error:
                if error.errno not in (errno.EBADF, errno.ENOTSOCK):
                    raise
                continue  # It was closed meanwhile, as an attempt to reach the controller is.
            with port:
                if port.family == socket.AF_PACKET:
                    yield port
    finally:
        os.close(pidfd)


def _vsctl(database: Path, *words: str) -> None:
    run("ovs-vsctl", f"--db=unix:{database}", f"--timeout={_START_SECONDS}", *words)


def _start_daemon(log: Path, program: str, *options: str) -> subprocess.Popen[bytes]:
    with open(log, "ab") as output:
        return subprocess.Popen(
            [program, "-vsyslog:off", "-vconsole:warn", *options],
            env={"GLIBC_TUNABLES": _MALLOC_TUNABLES, **os.environ},
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
