"""The Ryu app. Run it with `chainshift serve`, or with `ryu-manager controller.app`."""

# First, because it makes sockets cooperative for all that is imported after it.
from controller.openflow.ryu import (  # isort: skip
    App,
    drop_silent_switches,
    greet_in_ascii,
    handler,
    ofp_event,
    ofproto,
    on_event,
    run_app,
)

import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from controller.api.server import ApiServer
from controller.errors import ChainshiftError
from controller.live.controller import Controller
from controller.live.tasks import spawn
from controller.logs import start_logging
from controller.openflow.dispatch import Dispatch
from controller.openflow.foreign_rules import read_flows_tolerantly
from controller.openflow.tls import require_tls
from controller.state_folder.home import Home
from controller.state_folder.settings import ControllerSettings
from vnf_agents.wire.transport import tls_context

_REPLIES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPDescStatsReply,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
    ofp_event.EventOFPMeterFeaturesStatsReply,
    ofp_event.EventOFPMeterStatsReply,
    ofp_event.EventOFPPortStatsReply,
]


@contextmanager
def _fatal() -> Iterator[None]:
    """Ryu would log a failure and run on without us."""
    try:
        yield
    except (ChainshiftError, OSError) as error:
        print(f"chainshift: {error}", file=sys.stderr, flush=True)
        os._exit(getattr(error, "exit_status", 1))
    except Exception:
        logging.exception("the controller failed")
        os._exit(1)


class Chainshift(App):  # type: ignore[misc]
    OFP_VERSIONS = (ofproto.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        with _fatal():
            drop_silent_switches()
            greet_in_ascii()
            read_flows_tolerantly()
            self._controller = Controller(Home.from_environment(), ControllerSettings.from_environment())
            if files := self._controller.settings.tls:
                require_tls(tls_context(*files, listening=True))
            self._dispatch = Dispatch(self._controller)
            self._api = ApiServer(self._controller)

    def start(self) -> None:
        super().start()
        spawn(self._api.serve)
        if self._controller.settings.api_fd is None:
            token = self._controller.home.api_token.read_text().strip()
            print(f"Dashboard: {self._api.url}/#token={token}", flush=True)
        spawn(self._dispatch.discovery.run)
        spawn(self._get_ready)

    def _get_ready(self) -> None:
        # A full collection over all that is loaded would add tens of milliseconds to a migration's pause.
        gc.freeze()
        # A large slot makes objects by the hundred thousand, and few of them are in cycles.
        gc.set_threshold(10_000, 2, 10)
        with _fatal():
            self._controller.start()
            self._api.publish()

    @on_event(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def _on_features(self, event: Any) -> None:
        self._dispatch.roster.introduced(event.msg.datapath, event.msg)

    @on_event(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _on_state_change(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self._dispatch.roster.connected(event.datapath)
        else:
            self._dispatch.roster.disconnected(event.datapath)

    @on_event(ofp_event.EventOFPPortStateChange, handler.MAIN_DISPATCHER)
    def _on_port_change(self, event: Any) -> None:
        self._dispatch.port_changed(event.datapath, event.port_no)

    @on_event(ofp_event.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def _on_packet_in(self, event: Any) -> None:
        self._dispatch.packet_in(event.msg)

    @on_event(ofp_event.EventOFPFlowRemoved, handler.MAIN_DISPATCHER)
    def _on_flow_removed(self, event: Any) -> None:
        self._dispatch.flow_removed(event.msg)

    @on_event(_REPLIES, handler.MAIN_DISPATCHER)
    def _on_reply(self, event: Any) -> None:
        self._dispatch.reply(event.msg)

    @on_event(ofp_event.EventOFPErrorMsg, handler.MAIN_DISPATCHER)
    def _on_error(self, event: Any) -> None:
        self._dispatch.error(event.msg)


def main() -> None:
    with _fatal(), suppress(KeyboardInterrupt):
        settings = ControllerSettings.from_environment()
        start_logging("INFO", "%(asctime)s %(levelname)s %(message)s")
        run_app("controller.app", settings.ryu_arguments())


if __name__ == "__main__":
    main()
