"""Turns a workspace into a deployment: what starts, what migrates, and which idle instances stay."""

from collections import defaultdict

from controller.model.deployment import Deployment, Instance
from controller.policies.joint.core.racks import Pool
from controller.policies.joint.core.workspace import Workspace
from controller.policies.joint.settlement.idle_rules import worth_keeping

_MIGRATION_CHOICES = 32

Past = dict[str, dict[str, list[int]]]
"""By function and a rack's first server, how many instances were busy in each slot."""


def settle(space: Workspace, past: Past) -> Deployment:
    """Adds this slot to `past`. The workspace is of no use afterwards."""
    names: dict[str | None, str] = {new: old for new, old in space.origins.items() if new in space.instances}
    drafted = [instance for name, instance in space.instances.items() if name not in space.existing]
    for name, _, server in drafted:
        idle = space.idle[space.pool_of(name)]
        if name in names:
            continue
        if twin := next((other for other in idle if _is_dormant(space, other, server)), None):
            names[name] = twin
            del idle[twin]
    stopping = _keep_idle(space, past)
    ids = space.state.ids.copy()
    for instance in drafted:
        if instance.id not in names:
            names[instance.id] = _migrant(space, instance, stopping[instance.function]) or ids.take(instance.function)
    present = {names.get(name, name): instance for name, instance in space.instances.items()}
    order = dict.fromkeys(name for name in (*space.existing, *present) if name in present)
    instances = {name: present[name] if present[name].id == name else present[name]._replace(id=name) for name in order}
    routes = {name: space.routes[name] for name in (*space.state.running, *space.routes)}
    for user in {user for name, _, _ in drafted for user in space.usage.users[name]}:
        routes[user] = tuple(
            segment._replace(tail=names.get(segment.tail, segment.tail), head=names.get(segment.head, segment.head))
            for segment in routes[user]
        )
    return Deployment(instances, routes, dict(space.degraded))


def _is_dormant(space: Workspace, name: str, server: str) -> bool:
    return name not in space.instances and space.known[name].server == server


def _keep_idle(space: Workspace, past: Past) -> defaultdict[str, list[str]]:
    """Puts back the dormant instances that fit and are worth their cost. Returns the others by function."""
    racks, stopping = space.racks, defaultdict(list)
    pools = sorted(pool for pool in space.busy.keys() | space.idle.keys() if space.busy[pool] or space.idle[pool])
    remembered = _record_needs(space, pools, past)
    for pool in sorted(pools, key=lambda pool: -racks.setup.item(racks.row[pool[0]], pool[1])):
        (function, rack), idle = pool, space.idle[pool]
        dormant = [name for name in reversed(idle) if name not in space.instances]
        count, wanted = len(space.busy[pool]) + len(idle) - len(dormant), len(space.busy[pool]) + len(idle)
        if dormant and pool in remembered:
            prices = racks.running[racks.row[function], rack], racks.setup[racks.row[function], rack]
            wanted = min(wanted, worth_keeping(remembered[pool], *prices, space.parameters))
        cpu, memory = racks.idle_demand[function]
        for name in dormant:
            if count < wanted and space.has_room(space.known[name].server, cpu, memory):
                space.usage.add_instance(space.known[name])
                count += 1
            else:
                stopping[function].append(name)
    return stopping


def _record_needs(space: Workspace, pools: list[Pool], past: Past) -> dict[Pool, list[int]]:
    """Only pools whose idle instances cost something need a past. It outlasts the instances, so that lulls teach."""
    racks, before, remembered = space.racks, dict(past), {}
    lately = [(f, racks.rack_of[at]) for f in before for at in before[f] if f in racks.row and at in racks.rack_of]
    past.clear()
    for pool in sorted({*pools, *lately}):
        function, name = pool[0], racks.servers[pool[1]][0]
        if racks.running.item(racks.row[function], pool[1]) > 0:
            # In a pool with no past, an instance that is found idle counts as just used.
            found = [sum(one in space.existing for one in (*space.busy[pool], *space.idle[pool]))]
            needed = before.get(function, {}).get(name, found)[1 - space.parameters.remembered_slots :]
            remembered[pool] = [*needed, len(space.busy[pool])]
            if any(remembered[pool]) or space.idle[pool]:
                past.setdefault(function, {})[name] = remembered[pool]
    return remembered


def _migrant(space: Workspace, drafted: Instance, stopping: list[str]) -> str | None:
    """The stopping instance that is cheaper to move here than a new one is to start, if there is one."""
    infrastructure, loads = space.infrastructure, space.state.previous_loads
    best, least = None, infrastructure.price(drafted.function, drafted.server, "setup_cost")
    for name in sorted(stopping, key=lambda name: not loads.get(name))[:_MIGRATION_CHOICES] if least else ():
        origin, load = space.known[name].server, loads.get(name, 0.0)
        price = infrastructure.migration_price(drafted.function, origin, drafted.server, load)
        if price < least:
            best, least = name, price
    if best is not None:
        stopping.remove(best)
    return best
