"""Tells how far an emulation is, on standard error."""

from contextlib import ExitStack

from controller.cli.output import say
from controller.cli.up_command import platform_text
from controller.emulation.run import Spectator
from controller.emulation.tempo import Tempo
from controller.lab.lifecycle import StartedLab
from controller.progress import progress


class Commentary(Spectator):
    """The bar ends with `stack`."""

    def __init__(self, slots: int, stack: ExitStack) -> None:
        self._slots, self._stack = slots, stack

    def starting(self, tempo: Tempo) -> None:
        length = f"{self._slots:,} of {tempo.slot_seconds:g} s"
        say(f"Rate scale {tempo.rate_scale:g}; slots: {length}. Starting the lab.", True)

    def started(self, lab: StartedLab) -> None:
        say(f"The lab is up, {platform_text(lab.datapath, lab.delay_method)}.\nDashboard: {lab.dashboard_url}", True)
        self._advance = self._stack.enter_context(progress("Playing slots", self._slots))

    def played(self, slot: int) -> None:
        self._advance(slot)
