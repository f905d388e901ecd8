"""The queueing disciplines at the ends of links: netem for delay, and a token bucket for bandwidth."""

import json
from collections.abc import Iterator, Mapping

from controller.lab.network import tools
from controller.lab.network.spec import LabError

_NETEM_PACKETS = 100_000
# The burst is that of a request's meter, so traffic within the plan does not queue.
_BURST_SECONDS, _BURST_BYTES = 0.1, (32_000, 1 << 28)
_QUEUE_SECONDS, _QUEUE_BYTES = 0.2, (16_000, 2 << 20)
# Room for LLDP and probes beside a plan that fills the link.
_HEADROOM, _BYTES_PER_SECOND = 1.01, (1000, 1 << 37)


class Qdiscs:
    """`delays` has milliseconds and `bandwidths` Mbit/s, for each port that has one."""

    def __init__(self, delays: Mapping[str, float], bandwidths: Mapping[str, float]) -> None:
        self.ports = {*delays, *bandwidths}
        self._delays, self._bandwidths = delays, bandwidths
        self._shaped: Mapping[str, float] = {}

    def install(self) -> None:
        netem = "qdisc replace dev {} root handle 1: netem delay {:.3f}ms limit {}"
        tools.run("tc", "-batch", "-", lines=(netem.format(*port, _NETEM_PACKETS) for port in self._delays.items()))
        self.shape({})

    def shape(self, departures: Mapping[str, float]) -> None:
        """Every other port returns to its own bandwidth. What waits in a queue stays there."""
        wanted = {port: departures.get(port, own) for port, own in self._bandwidths.items()}
        if lines := [self._bucket(port, rate) for port, rate in wanted.items() if self._shaped.get(port) != rate]:
            self._shaped = {}
            tools.run("tc", "-batch", "-", lines=lines)
        self._shaped = wanted

    def drops(self) -> Iterator[tuple[str, str, int]]:
        """Each port with a reason and its packets."""
        try:
            listed = json.loads(tools.run("tc", "-statistics", "-json", "qdisc", "show")) if self.ports else []
        except ValueError as error:
            raise LabError(f"tc's statistics are unreadable: {error}") from error
        drops = {(queue["dev"], queue.get("kind")): queue.get("drops", 0) for queue in listed}
        for port in self.ports:
            over = drops.get((port, "tbf"), 0)
            # netem also counts what the bucket behind it refuses.
            yield from (
                (port, "over_bandwidth", over),
                (port, "link_full", max(0, drops.get((port, "netem"), 0) - over)),
            )

    def _bucket(self, port: str, bandwidth: float) -> str:
        rate = _within(bandwidth * _HEADROOM * 125_000, _BYTES_PER_SECOND)
        burst, queue = _within(rate * _BURST_SECONDS, _BURST_BYTES), _within(rate * _QUEUE_SECONDS, _QUEUE_BYTES)
        # Frames of a round size would fill a round limit to the brim, and shut out probes and markers.
        queue += 500 - queue % 1000
        place = "parent 1:1" if port in self._delays else "root"
        return f"qdisc replace dev {port} {place} handle 2: tbf rate {8 * rate}bit burst {burst} limit {queue}"


def _within(amount: float, bounds: tuple[int, int]) -> int:
    return round(min(max(amount, bounds[0]), bounds[1]))
