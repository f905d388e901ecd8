"""A function for the tests of `emulate`."""

import time

from vnf_agents.functions import Function


class Laborious(Function):
    """Manages 125 packets a second."""

    def process(self, packet):
        done = time.monotonic() + 0.008
        while time.monotonic() < done:
            pass
        return True
