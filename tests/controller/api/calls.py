"""Plain HTTP to a server that a test has started, with full control of the headers."""

import http.client
import json
from contextlib import closing, contextmanager
from typing import NamedTuple
from urllib.parse import quote, urlsplit

from tests.ports import spare_port
from tests.running_lab import prepared_lab, wait_until

MARKUP = "<img src=x onerror=alert(1)>"

SQUARE = {
    "topology": {
        "nodes": ["a", "b", "c", "d"],
        "links": [
            {"between": ["a", "b"], "delay": 1},
            {"between": ["b", "c"], "delay": 1},
            {"between": ["a", "d"], "delay": 2},
            {"between": ["d", "c"], "delay": 2},
        ],
    },
    "servers": [{"name": "east", "at": "b", "cpu": 16}, {"name": "west", "at": "d", "cpu": 16}],
    "functions": {"fw": {"kind": "firewall", "cpu": 4, "capacity": 900, "setup_cost": 100}},
    "instances": [{"id": "fw-1", "function": "fw", "server": "east"}],
    "requests": [{"id": "web", "source": "a", "destination": "c", "rate": 20, "max_delay": 40, "chain": ["fw"]}],
    "policy": "scaling",
}


def asking(name, **fields):
    return {"id": name, "source": "a", "destination": "c", "rate": 5, "chain": ["fw"], **fields}


def segment(name):
    return quote(name, safe="")


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def message(self):
        assert self.json["error"].keys() == {"message", "exit_status"}
        return self.json["error"]["message"]


class Api:
    def __init__(self, url, token):
        self.url, self.token = url, token

    @contextmanager
    def open(self, method, path, body=None, headers=None):
        """A header that is None is left out. A path without a leading slash is under /api/v1."""
        sent = {"Authorization": f"Bearer {self.token}", **(headers or {})}
        with closing(http.client.HTTPConnection(urlsplit(self.url).netloc, timeout=60)) as connection:
            connection.request(
                method,
                path if path.startswith("/") else f"/api/v1/{path}",
                json.dumps(body) if isinstance(body, dict) else body,
                {name: value for name, value in sent.items() if value is not None},
            )
            yield connection.getresponse()

    def send(self, method, path, body=None, headers=None):
        with self.open(method, path, body, headers) as response:
            return Reply(response.status, response.headers, response.read())

    def call(self, method, path, body=None):
        reply = self.send(method, path, body)
        assert reply.status < 300, reply.body
        return reply.json

    def get(self, path):
        return self.call("GET", path)

    def post(self, path, body=None):
        return self.call("POST", path, body)


def messages(response):
    """The fields of each server-sent event."""
    fields = {}
    for line in response:
        name, _, value = line.decode().rstrip("\n").partition(": ")
        if value:
            fields[name] = json.loads(value) if name == "data" else value
        elif fields:
            yield fields
            fields = {}


@contextmanager
def lone_controller(folder, *arguments):
    """`serve` with no network: it answers, and waits for switches and agents that never come."""
    with prepared_lab(SQUARE, folder) as lab:
        site = folder / "site.json"
        nodes = {node: {"dpid": n, "host": f"10.0.{n}.1/24"} for n, node in enumerate(SQUARE["topology"]["nodes"], 1)}
        servers = {server["name"]: {"agent": f"unix:{folder / server['name']}"} for server in SQUARE["servers"]}
        site.write_text(json.dumps({"nodes": nodes, "servers": servers}))
        lab.openflow = ("127.0.0.1", spare_port())
        openflow = f"127.0.0.1:{lab.openflow[1]}"
        process = lab.start("serve", lab.scenario, "--site", site, "--openflow", openflow, "--port", 0, *arguments)
        lab.controller = process
        wait_until(lambda: lab.home.contact.exists() or process.poll() is not None, timeout=60)
        lab.api = Api(json.loads(lab.home.contact.read_text())["api_url"], lab.home.api_token.read_text())
        yield lab


@contextmanager
def replaying(scenario, folder, *options):
    """Simulates the scenario, and serves its trace."""
    with prepared_lab(scenario, folder) as run:
        run.trace = folder / "trace.jsonl"
        run.totals = json.loads(run.run("simulate", run.scenario, "--trace", run.trace, "--json").stdout)
        run.process = run.start("replay", run.trace, "--scenario", run.scenario, "--json", *options)
        started = json.loads(run.process.stdout.readline())
        run.api, run.dashboard_url = Api(started["api_url"], started["api_token"]), started["dashboard_url"]
        yield run
