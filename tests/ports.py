"""Ports for a server that a test starts and must name beforehand."""

import os
import socket
from contextlib import suppress
from itertools import cycle

_EACH = 500
_FIRST = 21000 + _EACH * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw")) % 20)
_own_ports = cycle(range(_FIRST, _FIRST + _EACH))


def spare_port():
    """From this worker's own block, below the ports that the kernel hands out, so that nothing takes it meanwhile."""
    for _ in range(_EACH):
        with suppress(OSError), socket.create_server(("127.0.0.1", next(_own_ports))) as trial:
            return trial.getsockname()[1]
    raise OSError(f"ports {_FIRST} to {_FIRST + _EACH - 1} are all taken")
