"""The cheapest paths, the quickest, and those between the two."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from heapq import heappop, heappush
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.model.network import Network, Path

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
Lane = Literal["cheapest", "quickest"]

# Lets the other measure, and then the number of hops, break ties.
_TIE = 1e-9
_HOP = 1e-12
# Bounds the work that a contrived network can cause.
_MOST_LABELS = 20_000


class Span(NamedTuple):
    path: Path
    cost: float
    delay: float


class Links:
    """The two directions of every link, numbered."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.ends = [(link.a, link.b) for link in network.links] + [(link.b, link.a) for link in network.links]
        self.number = {ends: number for number, ends in enumerate(self.ends)}
        self.tail = np.array([network.index[a] for a, _ in self.ends], dtype=np.int32)
        self.head = np.array([network.index[b] for _, b in self.ends], dtype=np.int32)
        self.cost = np.array([link.cost for link in network.links] * 2, dtype=float)
        self.delay = np.array([link.delay for link in network.links] * 2, dtype=float)
        self.bandwidth = np.array([link.bandwidth for link in network.links] * 2, dtype=float)
        self.limited = bool(np.isfinite(self.bandwidth).any())

    def spare(self, carried: Mapping[tuple[str, str], float]) -> Floats:
        spare: Floats = self.bandwidth - np.array([carried.get(ends, 0.0) for ends in self.ends])
        return spare


class Paths:
    """Shortest-path trees, grown on demand. `cost` replaces the links' own, and `usable` leaves links out."""

    def __init__(self, links: Links, cost: Floats | None = None, usable: Mask | None = None) -> None:
        self.links = links
        self.cost = links.cost if cost is None else cost
        self.free = not self.cost.any()
        self._usable = np.ones(len(self.cost), dtype=bool) if usable is None else usable
        self._graphs: dict[Lane, Any] = {}
        self._trees: dict[tuple[Lane, int], tuple[Floats, NDArray[np.int32]]] = {}
        self._spans: dict[tuple[Lane, int, int], Span | None] = {}
        self._no_cost = np.zeros(len(links.network.nodes))
        self._narrowed: Paths | None = None

    def over(self, usable: Mask) -> "Paths":
        """On these links alone. The last answer is kept, since a search that fails is repeated at a lower rate."""
        if self._narrowed is None or (self._narrowed._usable != usable).any():
            self._narrowed = Paths(self.links, self.cost, usable)
        return self._narrowed

    def grow(self, roots: Iterable[int]) -> None:
        """Many trees at once take far less time than one at a time."""
        roots = list(dict.fromkeys(roots))
        self._grow("quickest", roots)
        if not self.free:
            self._grow("cheapest", roots)

    def delays(self, root: int) -> Floats:
        """The least delay to each node, infinite where there is no path."""
        return self._tree("quickest", root)[0]

    def costs(self, root: int) -> Floats:
        return self._no_cost if self.free else self._tree("cheapest", root)[0]

    def cost_table(self, roots: Sequence[int]) -> Floats:
        """A row for each root, and a column for each node and one more, of zeros. 0 also stands for no path."""
        table = np.zeros((len(roots), len(self._no_cost) + 1))
        if roots and not self.free:
            self._grow("cheapest", list(dict.fromkeys(roots)))
            table[:, :-1] = np.nan_to_num([self.costs(root) for root in roots], posinf=0.0)
        return table

    def span(self, lane: Lane, start: int, end: int) -> Span | None:
        key = ("quickest" if self.free else lane, start, end)
        if key not in self._spans:
            parents, walk = self._tree(key[0], start)[1], [end]
            while (parent := parents.item(walk[-1])) >= 0:
                walk.append(parent)
            network = self.links.network
            path = tuple(network.nodes[node] for node in reversed(walk))
            cost = 0.0 if self.free else sum(self.cost.item(number) for number in self.numbers(path))
            self._spans[key] = Span(path, cost, network.path_delay(path)) if walk[-1] == start else None
        return self._spans[key]

    def spans_within(
        self, start: int, end: int, most_delay: float, usable: Callable[[str, str], bool], every: bool = False
    ) -> Iterator[Span]:
        """Usable paths in time, the cheapest first: each quicker than the last, or else `every` one without a loop.

        It is a label-setting search for the resource-constrained shortest path. The trees of `end` bound what is left,
        exactly so where both directions of a link cost the same.
        """
        network, most_delay = self.links.network, min(most_delay + 1e-7, 1e300)
        costs, delays = self.costs(end), self.delays(end)
        queue: list[tuple[float, float, int, float, float, Path]] = [(0.0, 0.0, 0, 0.0, 0.0, (network.nodes[start],))]
        quickest: dict[str, float] = {}
        for _ in range(_MOST_LABELS // 10 if every else _MOST_LABELS):
            if not queue:
                return
            _, _, hops, cost, delay, path = heappop(queue)
            node = path[-1]
            if not every and delay >= quickest.get(node, np.inf):
                continue
            quickest[node] = delay
            if node == network.nodes[end]:
                yield Span(path, cost, delay)
                continue
            for other, link in network.neighbours[node].items():
                number, later = network.index[other], delay + link.delay
                finish = later + delays.item(number)
                if finish <= most_delay and other not in path and usable(node, other):
                    dearer = cost + self.cost.item(self.links.number[node, other])
                    heappush(queue, (dearer + costs.item(number), finish, hops + 1, dearer, later, (*path, other)))

    def numbers(self, path: Path) -> list[int]:
        return [self.links.number[ends] for ends in pairwise(path)]

    def _tree(self, lane: Lane, root: int) -> tuple[Floats, NDArray[np.int32]]:
        if (lane, root) not in self._trees:
            self._grow(lane, [root])
        return self._trees[lane, root]

    def _grow(self, lane: Lane, roots: Sequence[int]) -> None:
        if missing := [root for root in roots if (lane, root) not in self._trees]:
            lengths, parents = dijkstra(self._graph(lane), indices=missing, return_predecessors=True)
            for root, length, parent in zip(missing, lengths, parents, strict=True):
                self._trees[lane, root] = (length, parent)

    def _graph(self, lane: Lane) -> Any:
        if lane not in self._graphs:
            links, usable = self.links, self._usable
            first, second = (self.cost, links.delay) if lane == "cheapest" else (links.delay, self.cost)
            weights = first + _TIE * second / max(1.0, second.max(initial=0.0)) + _HOP
            size = len(links.network.nodes)
            self._graphs[lane] = csr_array((weights[usable], (links.tail[usable], links.head[usable])), (size, size))
        return self._graphs[lane]
