"""Switches and links, with cached shortest paths."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

Path = tuple[str, ...]
Metric = Literal["delay", "cost", "hops"]

# Breaks ties towards fewer hops, and keeps free links from looking absent in a sparse matrix.
_HOP_WEIGHT = 1e-12
_PATHS_REMEMBERED = 2**15


@dataclass(frozen=True, slots=True)
class Link:
    """A two-way link. Bandwidth and cost apply to each direction."""

    a: str
    b: str
    delay: float = 0.0
    cost: float = 0.0
    bandwidth: float = math.inf


class Network:
    """An immutable graph of switches. `coordinates` holds longitude and latitude where they are known."""

    def __init__(
        self, nodes: Iterable[str], links: Iterable[Link], coordinates: Mapping[str, tuple[float, float]] | None = None
    ) -> None:
        self.nodes = tuple(nodes)
        self.links = tuple(links)
        self.coordinates = dict(coordinates or {})
        self.index = {node: number for number, node in enumerate(self.nodes)}
        self.neighbours: dict[str, dict[str, Link]] = {node: {} for node in self.nodes}
        for link in self.links:
            self.neighbours[link.a][link.b] = self.neighbours[link.b][link.a] = link
        # Of each direction that has a limit.
        self.bandwidths = {
            (a, b): link.bandwidth
            for a, links in self.neighbours.items()
            for b, link in links.items()
            if link.bandwidth < math.inf
        }
        self._matrices: dict[Metric, Any] = {}
        self._trees: dict[tuple[Metric, str], tuple[NDArray[np.float64], NDArray[np.int32]]] = {}
        self._paths: dict[tuple[Metric, str, str], Path | None] = {}
        # Every slot checks and prices the paths of all running requests again.
        self._delay_and_cost = lru_cache(_PATHS_REMEMBERED)(partial(_delay_and_cost, self.neighbours))

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.nodes, self.links, self.coordinates)

    def without(self, links: Collection[frozenset[str]]) -> "Network":
        """The same nodes without some links, each named by its two ends."""
        kept = [link for link in self.links if frozenset((link.a, link.b)) not in links]
        return self if len(kept) == len(self.links) else Network(self.nodes, kept, self.coordinates)

    def with_delays(self, delays: Mapping[tuple[str, str], float]) -> "Network":
        """The same network with other delays on some links, each named by its ends in its own order."""
        links = [replace(link, delay=delays.get((link.a, link.b), link.delay)) for link in self.links]
        return Network(self.nodes, links, self.coordinates) if delays else self

    def distances(self, sources: Sequence[str], metric: Metric = "delay") -> NDArray[np.float64]:
        """One row for each source and one column for each node; infinite where there is no path."""
        self._grow_trees(sources, metric)
        return np.array([self._trees[metric, source][0] for source in sources]).reshape(len(sources), len(self.nodes))

    def distance(self, start: str, end: str, metric: Metric = "delay") -> float:
        if (metric, end) in self._trees:
            start, end = end, start
        self._grow_trees((start,), metric)
        return float(self._trees[metric, start][0][self.index[end]])

    def path(self, start: str, end: str, metric: Metric = "delay") -> Path | None:
        """A shortest path. Which one never depends on what was asked before, so that runs repeat."""
        key = (metric, start, end)
        if key not in self._paths:
            self._grow_trees((start,), metric)
            parents = self._trees[metric, start][1]
            walk = [self.index[end]]
            while parents[walk[-1]] >= 0:
                walk.append(int(parents[walk[-1]]))
            found = walk[-1] == self.index[start]
            self._paths[key] = tuple(self.nodes[number] for number in reversed(walk)) if found else None
        return self._paths[key]

    def quickest_path_over(self, start: str, end: str, usable: Callable[[str, str], bool]) -> Path | None:
        """The least-delay path that uses only the link directions that `usable` allows."""
        return next((path for path in self.quickest_paths_over(start, usable) if path[-1] == end), None)

    def quickest_paths_over(self, start: str, usable: Callable[[str, str], bool]) -> Iterator[Path]:
        """One such path to each node in reach, the nearest first."""
        queue: list[tuple[float, int, Path]] = [(0.0, 0, (start,))]
        settled = set()
        while queue:
            delay, hops, path = heappop(queue)
            node = path[-1]
            if node not in settled:
                yield path
                settled.add(node)
                for neighbour, link in self.neighbours[node].items():
                    if neighbour not in settled and usable(node, neighbour):
                        heappush(queue, (delay + link.delay, hops + 1, (*path, neighbour)))

    def has_path(self, path: Path) -> bool:
        try:
            self._delay_and_cost(tuple(path))
        except KeyError:
            return False
        return path[0] in self.index

    def path_delay(self, path: Path) -> float:
        return self._delay_and_cost(tuple(path))[0]

    def path_cost(self, path: Path) -> float:
        """The cost of one Mbit/s for one slot."""
        return self._delay_and_cost(tuple(path))[1]

    def _grow_trees(self, sources: Iterable[str], metric: Metric) -> None:
        missing = [source for source in dict.fromkeys(sources) if (metric, source) not in self._trees]
        if missing:
            indices = [self.index[source] for source in missing]
            lengths, parents = dijkstra(self._matrix(metric), indices=indices, return_predecessors=True)
            for source, length, parent in zip(missing, lengths.round(9), parents, strict=True):
                self._trees[metric, source] = (length, parent)

    def _matrix(self, metric: Metric) -> Any:
        if metric not in self._matrices:
            weights = [1.0 if metric == "hops" else getattr(link, metric) + _HOP_WEIGHT for link in self.links]
            tails = [self.index[link.a] for link in self.links]
            heads = [self.index[link.b] for link in self.links]
            ends = np.array([tails + heads, heads + tails], dtype=np.int32)
            self._matrices[metric] = csr_array((np.array(weights * 2), (ends[0], ends[1])), (len(self.nodes),) * 2)
        return self._matrices[metric]


def _delay_and_cost(neighbours: Mapping[str, Mapping[str, Link]], path: Path) -> tuple[float, float]:
    links = [neighbours[a][b] for a, b in pairwise(path)]
    return sum(link.delay for link in links), sum(link.cost for link in links)
