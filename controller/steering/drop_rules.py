"""Every packet that the tables drop ends at one rule for its reason, whose counter then tells how many there were."""

from collections.abc import Iterator
from enum import IntEnum

from controller.steering.rules import Fields, FlowTable, Rule, source_bit
from vnf_agents.wire.labels import SIGNAL_BIT
from vnf_agents.wire.tags import TAG_BITS

_REASON_MASK = 0xFF << TAG_BITS
_PRIORITY = 10


class Reason(IntEnum):
    UNCLAIMED = 1
    VLAN_TAGGED = 2
    DEGRADED = 3
    NO_ROUTE = 4
    NO_SORTER = 5


def dropping(rule: Rule, reason: Reason) -> Rule:
    return rule._replace(metadata=(reason << TAG_BITS, _REASON_MASK), goto=FlowTable.DROPS)


def drop_rules(node: str) -> Iterator[Rule]:
    yield from (Rule(node, FlowTable.DROPS, _PRIORITY, _match(reason)) for reason in Reason)
    # End markers and probes may outlast their lane, and are nobody's packets.
    yield Rule(node, FlowTable.DROPS, _PRIORITY + 1, (source_bit(SIGNAL_BIT), *_match(Reason.NO_ROUTE)))


def reason_of(rule: Rule) -> str | None:
    """What users call the drops that a rule counts, if it counts any."""
    counted = (reason for reason in Reason if rule.key == (FlowTable.DROPS, _PRIORITY, _match(reason)))
    return next((reason.name.lower() for reason in counted), None)


def _match(reason: Reason) -> Fields:
    return (("metadata", (reason << TAG_BITS, _REASON_MASK)),)
