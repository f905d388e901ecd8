"""`chainshift replay`"""

import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import JsonFlag, print_json, say
from controller.cli.public_names import PublicNames, parse_public_names


def replay(
    trace: Annotated[Path, typer.Argument(metavar="TRACE", help="From `simulate --trace`.", readable=False)],
    scenario: Annotated[
        Path, typer.Option("--scenario", metavar="SCENARIO", help="The one that was simulated.", readable=False)
    ],
    seed: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=10**15, help="The one that `simulate` was given, if any.")
    ] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="0 picks a free one.")] = 0,
    listen: Annotated[str, typer.Option(metavar="ADDRESS", help="Where the dashboard listens.")] = "127.0.0.1",
    as_json: JsonFlag = False,
    public_name: PublicNames = None,
) -> None:
    """Show a trace in the dashboard, with a slot slider. It needs no root."""
    from controller.api.recording import Recording
    from controller.api.replay import ReplayServer
    from controller.scenario.loading import load_scenario

    public_names = parse_public_names(public_name)
    server = ReplayServer(Recording(trace, load_scenario(scenario, seed=seed)), listen, port, public_names)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        say(f"Dashboard: {server.dashboard_url}\nStop it with Ctrl-C.", as_json)
        if as_json:
            print_json({"api_url": server.url, "api_token": server.token, "dashboard_url": server.dashboard_url})
        sys.stdout.flush()
        server.serve()
