"""A program that is started again when it dies."""

import os
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from controller.lab.network.linux import favour, hasten

_STEADY_SECONDS = 2.0
_PROMPT_RESTARTS = 3
_LONGEST_WAIT_SECONDS = 5.0


@dataclass
class Child:
    title: str
    command: Sequence[str]
    log: Path
    environment: Mapping[str, str] = field(default_factory=dict)
    descriptors: Sequence[int] = ()
    is_favoured: bool = False
    process: subprocess.Popen[bytes] | None = None
    due: float = 0.0
    is_held: bool = False
    _priority: int = 0
    _started: float = 0.0
    _early_deaths: int = 0

    def start(self) -> None:
        self._started = time.monotonic()
        with open(self.log, "ab") as output:
            self.process = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={**os.environ, "PYTHONUNBUFFERED": "1", **self.environment},
                pass_fds=self.descriptors,
                start_new_session=True,
            )
        if self.is_favoured:
            self.favour()
        self.hasten(self._priority)

    def favour(self) -> None:
        self.is_favoured = True
        if self.process:
            favour(self.process.pid)

    def hasten(self, priority: int) -> None:
        self._priority = priority
        if priority and self.process:
            hasten(self.process.pid, priority)

    @property
    def is_awaited(self) -> bool:
        return not self.process and not self.is_held

    def hold(self, is_held: bool) -> None:
        """One that is held is killed, and not started again."""
        self.is_held, self.due, self._early_deaths = is_held, 0.0, 0
        if is_held and self.process:
            os.kill(self.process.pid, signal.SIGKILL)

    def note_death(self) -> None:
        """Sets when it is due to start again: at once, unless it keeps dying."""
        now = time.monotonic()
        self._early_deaths = min(self._early_deaths + 1, 20) if now - self._started < _STEADY_SECONDS else 0
        excess = self._early_deaths - _PROMPT_RESTARTS
        self.due = now + (min(0.1 * 2**excess, _LONGEST_WAIT_SECONDS) if excess > 0 else 0)
        self.process = None


def last_lines(log: Path, count: int = 15) -> str:
    with open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - 8192))
        return "\n".join(file.read().decode(errors="replace").splitlines()[-count:])


def describe_exit(status: int) -> str:
    return f"was killed by signal {-status}" if status < 0 else f"exited with status {status}"
