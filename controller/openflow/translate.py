"""Rules and meters to OpenFlow 1.3 messages, and back."""

from functools import lru_cache
from typing import Any

from controller.openflow.foreign_rules import VerbatimMatch
from controller.openflow.ryu import ofproto, parser
from controller.steering.rules import NO_TABLE, Action, Fields, Meter, Rule
from vnf_agents.wire.tags import TAG_BITS

_NOBODYS_COOKIE = 0xFFFF_FFFF_FFFF_FFFE
_COMMIT, _SAME_PORT, _ALL_16_BITS = 1, 0xFFF8, 15


def add_rule(datapath: Any, rule: Rule) -> Any:
    timer = {"idle_timeout": rule.idle_timeout, "flags": ofproto.OFPFF_SEND_FLOW_REM * bool(rule.idle_timeout)}
    return _flow_mod(datapath, rule, command=ofproto.OFPFC_ADD, instructions=_instructions(rule), **timer)


def try_rule(datapath: Any, rule: Rule) -> Any:
    """Modifies a rule that does not exist: the switch checks it, and changes nothing."""
    nobody = {"cookie": _NOBODYS_COOKIE, "cookie_mask": _NOBODYS_COOKIE}
    return _flow_mod(datapath, rule, command=ofproto.OFPFC_MODIFY_STRICT, instructions=_instructions(rule), **nobody)


def _instructions(rule: Rule) -> list[Any]:
    instructions = []
    if rule.meter is not None:
        instructions.append(parser.OFPInstructionMeter(rule.meter))
    if rule.actions:
        instructions.append(parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, list(map(_action, rule.actions))))
    if rule.metadata[1]:
        instructions.append(parser.OFPInstructionWriteMetadata(*rule.metadata))
    if rule.goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(rule.goto))
    return instructions


def delete_rule(datapath: Any, rule: Rule, match_bytes: bytes | None = None) -> Any:
    """A rule that was read from the switch is named by the `match_bytes` that came with it."""
    anywhere = {"out_port": ofproto.OFPP_ANY, "out_group": ofproto.OFPG_ANY}
    return _flow_mod(datapath, rule, match_bytes, command=ofproto.OFPFC_DELETE_STRICT, **anywhere)


def set_meter(datapath: Any, meter: Meter, exists: bool) -> Any:
    unit = ofproto.OFPMF_PKTPS if meter.counts_packets else ofproto.OFPMF_KBPS
    return parser.OFPMeterMod(
        datapath,
        ofproto.OFPMC_MODIFY if exists else ofproto.OFPMC_ADD,
        unit | ofproto.OFPMF_BURST | ofproto.OFPMF_STATS,
        meter.number,
        [parser.OFPMeterBandDrop(meter.rate, meter.burst)],
    )


def delete_meter(datapath: Any, meter: Meter) -> Any:
    return parser.OFPMeterMod(datapath, ofproto.OFPMC_DELETE, 0, meter.number, [])


def packet_out(datapath: Any, port: int, frame: bytes, in_port: int = ofproto.OFPP_CONTROLLER, tag: int = 0) -> Any:
    actions = [_action(("metadata", tag))] * bool(tag) + [_action(("output", port))]
    return parser.OFPPacketOut(datapath, ofproto.OFP_NO_BUFFER, in_port, actions, frame)


def rule_from(node: str, flow: Any) -> Rule:
    """Whatever chainshift would not have written becomes an action that no wanted rule has."""
    is_untold = flow.idle_timeout and not flow.flags & ofproto.OFPFF_SEND_FLOW_REM
    actions: list[Action] = [("timeout", 0)] if is_untold or flow.hard_timeout else []
    meter = goto = None
    metadata = (0, 0)
    actions += [("unknown", 0)] * (flow.instructions is None)
    for instruction in flow.instructions or ():
        if instruction.type == ofproto.OFPIT_METER:
            meter = instruction.meter_id
        elif instruction.type == ofproto.OFPIT_GOTO_TABLE:
            goto = instruction.table_id
        elif instruction.type == ofproto.OFPIT_WRITE_METADATA:
            metadata = (instruction.metadata, instruction.metadata_mask)
        elif instruction.type == ofproto.OFPIT_APPLY_ACTIONS:
            actions += map(_action_from, instruction.actions)
        else:
            actions.append((type(instruction).__name__, 0))
    match = (("unknown", flow.match_bytes.hex()),) if flow.match is None else fields_from(flow.match)
    return Rule(node, flow.table_id, flow.priority, match, tuple(actions), meter, goto, flow.idle_timeout, metadata)


def fields_from(match: Any) -> Fields:
    return tuple(sorted(match.items()))


def meter_from(node: str, config: Any) -> Meter:
    rate, burst = (config.bands[0].rate, config.bands[0].burst_size) if len(config.bands) == 1 else (0, 0)
    return Meter(node, config.meter_id, rate, burst, bool(config.flags & ofproto.OFPMF_PKTPS))


def _flow_mod(datapath: Any, rule: Rule, match_bytes: bytes | None = None, /, **fields: Any) -> Any:
    match = VerbatimMatch(match_bytes or _match_bytes(rule.match))
    return parser.OFPFlowMod(datapath, table_id=rule.table, priority=rule.priority, match=match, **fields)


@lru_cache(maxsize=4096)
def _match_bytes(fields: Fields) -> bytes:
    """Ryu takes longer over a match than over the rest of a rule, and many rules share theirs."""
    match, padded = parser.OFPMatch(**dict(fields)), bytearray()
    # Ryu puts extensions first, and a switch wants the type of a frame before any field of that type.
    match._fields2.sort(key=lambda field: field[0] == "ip_frag")
    match.serialize(padded, 0)
    return bytes(padded)


def _action(action: Action) -> Any:
    name, value = action
    if name == "output":
        return parser.OFPActionOutput(value, ofproto.OFPCML_NO_BUFFER)
    if name == "track":
        zone, table = divmod(int(value), 256)
        return parser.NXActionCT(_COMMIT * (table == NO_TABLE), "", zone, table, 0, [])
    if name == "in_port":  # OpenFlow's own action may not set it
        return parser.NXActionRegLoad(_ALL_16_BITS, "in_port_nxm", value)
    if name == "resubmit":
        return parser.NXActionResubmitTable(_SAME_PORT, value)
    if name == "copy_tag":
        return parser.NXActionRegMove(*str(value).split(">"), TAG_BITS)
    return parser.OFPActionSetField(**{name: value})


def _action_from(action: Any) -> Action:
    if isinstance(action, parser.OFPActionOutput):
        return "output", action.port
    if isinstance(action, parser.OFPActionSetField):
        return action.key, action.value
    if isinstance(action, parser.NXActionResubmitTable) and action.in_port == _SAME_PORT:
        return "resubmit", action.table_id
    if isinstance(action, parser.NXActionRegLoad) and (action.dst, action.ofs_nbits) == ("in_port_nxm", _ALL_16_BITS):
        return "in_port", action.value
    if isinstance(action, parser.NXActionCT):
        is_plain = not (action.zone_src or action.alg or action.actions)
        if is_plain and action.flags == _COMMIT * (action.recirc_table == NO_TABLE):
            return "track", action.zone_ofs_nbits << 8 | action.recirc_table
    if isinstance(action, parser.NXActionRegMove) and (action.n_bits, action.src_ofs, action.dst_ofs) == (
        TAG_BITS,
        0,
        0,
    ):
        return "copy_tag", f"{action.src_field}>{action.dst_field}".replace("_nxm", "")
    return type(action).__name__, 0
