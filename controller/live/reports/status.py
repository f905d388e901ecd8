"""What a running controller tells of itself, as JSON data."""

import os
from contextlib import suppress
from typing import Any

from controller.errors import ChainshiftError
from controller.lab.supervisor_link import read_lab
from controller.live.controller import Controller
from controller.live.reports.views import run_state_view, totals_view


def decided_figures(controller: Controller) -> dict[str, Any]:
    """The part of the status that is costly to make. It changes only with `reconciler.decisions`."""
    decisions = controller.reconciler.decisions
    view = run_state_view(controller.reconciler.whole, decisions.run_state)
    for request in view["requests"]:
        request |= reach(controller, request["id"])
    return {
        **view,
        "policy": controller.scenario.policy,
        "rejected": {name: rejection.reason for name, rejection in decisions.rejections.items()},
        "drained": sorted(decisions.drained),
        "measured_delays": [
            {"between": ends, "delay": ms} for ends, ms in controller.reconciler.measured_delays.items()
        ],
        "hosts": {node: str(host.ip) for node, host in controller.data_plane.desired_tables.addressing.hosts.items()},
    }


def conditions(controller: Controller) -> dict[str, Any]:
    """The part that may change at any moment."""
    reconciler = controller.reconciler
    return {
        "ready": controller.is_ready,
        "missing": [] if controller.is_ready else controller.data_plane.missing(),
        "paused": controller.clock.paused,
        "waiting": list(controller.inbox.demands),
        "failed_links": sorted(map(sorted, reconciler.failed_links)),
        "failed_servers": sorted(reconciler.failed_servers),
        "drops": controller.drops.rows(),
        "totals": {**totals_view(reconciler.decisions.run_state), "flow_mods": controller.data_plane.flow_mods},
        **_processes(controller),
    }


def measured_rates(controller: Controller) -> dict[str, dict[str, float]]:
    return {
        name: {"forward": round(rates.forward, 4), "reply": round(rates.reply, 4)}
        | {"dropped": round(rates.forward_dropped + rates.reply_dropped, 4)}
        for name, rates in controller.metering.rates.items()
    }


def instance_counters(controller: Controller) -> dict[str, dict[str, int]]:
    """Asks the agents. A function's own counters move with it; the rest are added up over all its servers."""
    controller.drops.refresh(switches=False, lab=False)
    reports = controller.data_plane.agent_manager.reports(seconds=2.0)
    return {
        name: reports[instance.server].instances[name].counters | controller.drops.instance_counters(name)
        for name, instance in controller.reconciler.decisions.run_state.deployment.instances.items()
        if instance.server in reports and name in reports[instance.server].instances
    }


def reach(controller: Controller, request: str) -> dict[str, Any]:
    """Where to send traffic so that it belongs to a running request. With no port and no match, anything does."""
    desired_tables = controller.data_plane.desired_tables
    if (steered := desired_tables.steered_requests.get(request)) is None:
        return {}
    return {
        "address": str(desired_tables.addressing.destination(steered).ip),
        "port": steered.port,
        "takes_rest": steered.rest,
    }


def _processes(controller: Controller) -> dict[str, Any]:
    with suppress(ChainshiftError):
        lab = read_lab(controller.home)
        return {key: lab[key] for key in ("controller_pid", "agent_pids", "datapath", "delay_method")}
    return {"controller_pid": os.getpid(), "agent_pids": {}}
