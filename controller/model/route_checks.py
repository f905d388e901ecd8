"""Checks and measures the segments of one request."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from controller.model.deployment import Instance, Route, Segment
from controller.model.infrastructure import Infrastructure
from controller.model.request import Request
from controller.model.tolerance import differs, exceeds


def route_delay(infrastructure: Infrastructure, request: Request, route: Route) -> float:
    """Link delays plus function delays along the slowest way through."""
    stages = request.stages
    ready: dict[tuple[int | None, str | None], float] = {}
    slowest = 0.0
    for segment in sorted(route, key=lambda segment: segment.stage):
        arc = stages[segment.stage]
        delay = ready.get((arc.tail, segment.tail), 0.0) + infrastructure.network.path_delay(segment.path)
        if arc.head is not None:
            delay += infrastructure.functions[request.chain[arc.head]].delay
            ready[arc.head, segment.head] = max(delay, ready.get((arc.head, segment.head), 0.0))
        slowest = max(slowest, delay)
    return slowest


def shape_faults(
    infrastructure: Infrastructure, instances: Mapping[str, Instance], request: Request, route: Route
) -> Iterator[str]:
    """Segments that name what does not exist, or do not join what they should. Other checks assume there are none."""
    stages = request.stages

    def node_of(position: int | None, instance: str | None, endpoint: str | None) -> str | None:
        if position is None:
            return endpoint if instance is None else None
        if instance is None or instance not in instances or instances[instance].function != request.chain[position]:
            return None
        return infrastructure.servers[instances[instance].server].at

    for segment in route:
        place = f"{request.id} stage {segment.stage}"
        if segment.request != request.id or not 0 <= segment.stage < len(stages):
            yield f"{place} is not a stage of that request"
            continue
        arc = stages[segment.stage]
        start = node_of(arc.tail, segment.tail, request.source)
        end = node_of(arc.head, segment.head, request.destination)
        if start is None or end is None:
            yield f"{place} joins {segment.tail} to {segment.head}, which are not the functions of its chain"
        elif not segment.path or (segment.path[0], segment.path[-1]) != (start, end):
            yield f"{place} does not run from {start} to {end}"
        elif not infrastructure.network.has_path(segment.path):
            yield f"{place} uses a link that does not exist or is down"
        elif len(set(segment.path)) < len(segment.path):
            yield f"{place} has a loop in its path"
        elif not 0 <= segment.rate < float("inf"):
            yield f"{place} has the rate {segment.rate}"


def rate_and_delay_faults(
    infrastructure: Infrastructure, instances: Mapping[str, Instance], request: Request, route: Route, rate: float
) -> Iterator[str]:
    """Ways in which a well-shaped route fails to carry `rate` as the request asks."""
    by_stage: defaultdict[int, list[Segment]] = defaultdict(list)
    for segment in route:
        by_stage[segment.stage].append(segment)
    received: defaultdict[int, dict[str | None, list[float]]] = defaultdict(dict)
    for stage, arc in enumerate(request.stages):
        owed: dict[str | None, float] = {None: rate}
        if arc.tail is not None:
            sender = infrastructure.functions[request.chain[arc.tail]]
            owed = {name: sender.output_rate(arc.output, rates) for name, rates in received[arc.tail].items()}
        sent: defaultdict[str | None, float] = defaultdict(float)
        for segment in by_stage[stage]:
            sent[segment.tail] += segment.rate
            if arc.head is not None:
                inputs = infrastructure.functions[request.chain[arc.head]].inputs
                received[arc.head].setdefault(segment.head, [0.0] * inputs)[arc.input] += segment.rate
        if sent != owed and any(differs(sent[tail], owed.get(tail, 0.0)) for tail in sent.keys() | owed.keys()):
            yield f"{request.id} stage {stage} carries {sum(sent.values()):g} Mbit/s of {sum(owed.values()):g}"
        if (
            not request.splittable
            and len(by_stage[stage]) > 1
            and _is_split(infrastructure, instances, by_stage[stage])
        ):
            yield f"{request.id} is split at stage {stage}, but is not splittable"
    if request.max_delay < float("inf"):
        delay = route_delay(infrastructure, request, route)
        if exceeds(delay, request.max_delay):
            yield f"{request.id} would take {delay:.4g} ms; it allows {request.max_delay:g}"


def _is_split(infrastructure: Infrastructure, instances: Mapping[str, Instance], stage: Sequence[Segment]) -> bool:
    """Several instances on one server are no split when the rate is too high for one."""
    heads = {instances[segment.head] for segment in stage if segment.head is not None}
    if len({segment.path for segment in stage}) > 1 or len({head.server for head in heads}) > 1:
        return True
    if len(heads) <= 1:
        return False
    capacity = infrastructure.functions[heads.pop().function].capacity
    return sum(segment.rate for segment in stage) <= capacity + 1e-6 * max(1.0, capacity)
