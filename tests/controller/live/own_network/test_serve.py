"""What `serve` and `agent` accept and refuse. No switch is needed."""

import json
import os
import socket
import subprocess
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import pytest

from controller.engine.store import Store
from controller.errors import ChainshiftError, InputError
from controller.live.own_network import prepare_run
from controller.scenario.loading import load_scenario, scenario_from_data
from controller.state_folder.home import Home
from controller.state_folder.site_file import load_site
from tests.ports import spare_port
from tests.running_lab import CHAINSHIFT, wait_until
from tests.shared_files import ROOT

EXAMPLES = ROOT / "examples/own_network"
SCENARIO = load_scenario(EXAMPLES / "scenario.yaml")


@pytest.fixture
def home(tmp_path_factory):
    return Home(tmp_path_factory.mktemp("h"))


def free_ports():
    return {"openflow_port": spare_port(), "api_port": 0}


def site_of(text, home, scenario=SCENARIO):
    (home.folder / "site.yaml").write_text(text)
    return load_site(home.folder / "site.yaml", scenario.infrastructure, home)


def with_a_run(home, **flags):
    prepare_run(home, SCENARIO, None, free_ports() | flags)
    with closing(Store(home.store)) as store:
        store.write({"paused": b"true"})


def contents(home):
    return {file.name: file.read_bytes() for file in (home.scenario, home.site, home.store, home.serve_flags)}


def test_defaults_are_those_of_mininet(home):
    def numbered(*nodes):
        topology = {"nodes": list(nodes), "links": [{"between": list(nodes)}]}
        site = load_site(None, scenario_from_data({"topology": topology}).infrastructure, home)
        return [(node.dpid, str(node.host)) for node in site.nodes.values()]

    assert numbered("s7", "s2") == [(7, "10.0.0.7/32"), (2, "10.0.0.2/32")]
    assert numbered("left", "s5") == [(1, "10.0.0.1/32"), (2, "10.0.0.2/32")]
    assert [bool(node.host) for node in site_of("nodes: {s2: {host: 10.1.0.1/24}}", home).nodes.values()] == [0, 1, 0]


@pytest.mark.parametrize("text", ["26", "0x1A", "000000000000001a", "00:00:00:00:00:00:00:1a"])
def test_a_dpid_is_read_as_switches_print_it(home, text):
    assert site_of(f"nodes:\n  s1:\n    dpid: {text}", home).nodes["s1"].dpid == 26


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nodes:\n  s1: {host: 10.0.0.1/8}", r"site.yaml:2: nodes.s1.host: .*write 10.0.0.1 alone"),
        ("nodes: {s1: {host: 10.0.0.1/24}, s2: {host: 10.0.0.2/24}}", "overlaps the host of s2; .* 10.0.0.1 alone"),
        ("nodes: {s1: {host: 10.200.0.1}}", "overlaps address_pool"),
        ("nodes: {s1: {host: h1}}", "must be an IPv4 address"),
        ("nodes: {s1: {dpid: 2}}", "same as the dpid of s1"),
        ("nodes: {s1: {dpid: -1}}", "must be a number"),
        ("nodes: {s1: {hots: 10.0.0.1}}", "did you mean 'host'"),
        ("nodes: {s1: {host_port: 1}}", "no `host`"),
        ("nodes: {s9: {}}", "s9"),
        ("servers: {eats: {}}", "'east'"),
        ("servers: {east: {agent: somewhere}}", "HOST:PORT"),
        ("servers: {east: {agent: 'unix:a.sock'}}", "absolute path"),
        ("servers: {east: {port: 1}}\nnodes: {s2: {host: 10.0.0.2, host_port: 1}}", "same as the host_port of s2"),
        ("address_pool: 10.9.0.0/28", "at least a /26"),
        ("version: 2", "version"),
        ("- s1", "mapping"),
        ("nodes: [", "site.yaml"),
    ],
)
def test_mistakes_in_a_site_file_are_named(home, text, message):
    with pytest.raises(InputError, match=message):
        site_of(text, home)


def test_a_run_resumes_with_its_settings(home):
    with pytest.raises(InputError, match="holds no run"):
        prepare_run(home, None, None, {})
    with_a_run(home, slot_seconds=7)
    before = contents(home)
    assert prepare_run(home, None, None, {}).slot_seconds == 7
    assert contents(home) == before
    assert prepare_run(home, SCENARIO, EXAMPLES / "site.yaml", free_ports()).slot_seconds == 1
    assert home.store.read_bytes() == before[home.store.name]


def test_a_stored_run_is_set_aside_only_on_request(home):
    with_a_run(home)
    before, other = contents(home), replace(SCENARIO, seed=5)
    with pytest.raises(InputError, match=r"differs in seed.*--fresh"):
        prepare_run(home, other, None, free_ports())
    (moved := home.folder / "moved.yaml").write_text("address_pool: 10.64.0.0/10")
    with pytest.raises(InputError, match="changes address_pool"):
        prepare_run(home, None, moved, {})
    assert contents(home) == before
    prepare_run(home, other, None, free_ports(), fresh=True)
    assert not home.store.exists()
    # A start that never found its network is no run, and does not push the last real one out.
    Store(home.store).close()
    prepare_run(home, SCENARIO, None, free_ports())
    assert contents(Home(home.folder / "previous")) == before


def test_a_busy_folder_or_port_and_bad_tls_files_are_refused(home):
    with_a_run(home)
    with closing(Store(home.store)), pytest.raises(ChainshiftError, match="a controller already runs"):
        prepare_run(home, SCENARIO, None, free_ports(), fresh=True)
    with (
        socket.create_server(("127.0.0.1", 0), reuse_port=True) as other,
        pytest.raises(InputError, match="--openflow"),
    ):
        prepare_run(home, None, None, {"openflow_port": other.getsockname()[1]})
    with pytest.raises(InputError, match="not a PEM certificate"):
        prepare_run(home, None, None, {"tls": (home.site,) * 3})


@contextmanager
def command(home, *arguments):
    environment = {**os.environ, "CHAINSHIFT_HOME": str(home.folder)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*CHAINSHIFT, *arguments], env=environment, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def test_serve_runs_alone_and_stops_quietly(home):
    flags = ["--port", "0", "--openflow", f"127.0.0.1:{free_ports()['openflow_port']}"]
    with command(home, "serve", EXAMPLES / "scenario.yaml", *flags) as first:
        assert any(line.startswith("Dashboard: http://127.0.0.1:") for line in first.stdout)
        with command(home, "serve") as second:
            assert "a controller already runs" in second.communicate()[0]
            assert second.returncode == 1
        assert json.loads(home.contact.read_text())["api_url"]
        first.send_signal(2)
        assert "Traceback" not in first.communicate(timeout=30)[0]
        assert first.returncode == 0


def test_its_greeting_is_text_to_mininet_which_reads_it_with_telnet(home):
    def greeting():
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port), 20) as connection:
            return connection.recv(8)

    port = free_ports()["openflow_port"]
    with command(home, "serve", EXAMPLES / "scenario.yaml", "--port", "0", "--openflow", f"127.0.0.1:{port}"):
        assert all(wait_until(greeting, 60).isascii() for _ in range(10))


def test_a_state_folder_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(InputError, match="taken is a file; set CHAINSHIFT_HOME"):
        Home(tmp_path / "taken")


def test_an_agent_without_a_key_says_where_to_get_one(home):
    with command(home, "agent", "east") as agent:
        assert "--key-file" in agent.communicate()[0]
        assert agent.returncode == 2
