"""Drives a running lab through its API and hosts."""

import json
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from controller.client.rest import Client
from controller.errors import ChainshiftError
from tests.running_lab import running_lab, wait_until

HERE = Path(__file__).parent
HOSTS = [sys.executable, "-S", str(HERE / "hosts.py")]

# Two ways from a to c, 5 ms by b and 24 ms by d, and a dead end at e.
RING = {
    "nodes": ["a", "b", "c", "d", "e"],
    "links": [
        {"between": ends, "delay": delay}
        for ends, delay in ((["a", "b"], 2), (["b", "c"], 3), (["a", "d"], 12), (["d", "c"], 12), (["b", "e"], 4))
    ],
}
SERVERS = [{"name": name, "at": node} for name, node in (("near", "b"), ("far", "d"), ("spur", "e"), ("edge", "a"))]


def stamp(letter):
    return {"kind": f"{HERE / 'stamp.py'}:Stamp", "config": {"letter": letter}}


class Driver:
    def __init__(self, lab, script=None):
        self.lab, self.api = lab, Client(lab.home)
        self._script_file, self.script = script, {"instances": {}, "routes": {}}

    def status(self):
        return self.api.get("status")

    def places(self):
        return {instance["id"]: instance["server"] for instance in self.status()["instances"]}

    def counters(self, instance):
        return self.api.get("counters")[instance]

    def events(self, kind):
        found, after = [], 0
        while page := self.api.get("events", after=after)["items"]:
            found, after = found + page, page[-1]["number"]
        return [event for event in found if event["kind"] == kind]

    def step(self, instances=None, routes=None, **more):
        """Changes the script, if there is one, and runs a slot."""
        if self._script_file:
            self.script["instances"] |= instances or {}
            self.script["routes"] |= routes or {}
            self._script_file.write_text(json.dumps(self.script | more))
        return self.api.post("clock", "step")

    def offer(self, name, chain, source="a", destination="c", rate=100, **fields):
        body = {"id": name, "source": source, "destination": destination, "rate": rate, "chain": chain, **fields}
        self.api.post("requests", body=body, wait="false")

    def admit(self, name, stops, **fields):
        """Under the scripted policy. `stops` maps each instance, in order, to its function and server."""
        self.offer(name, [function for function, _ in stops.values()], **fields)
        assert self.step(stops, {name: list(stops)})["admitted"] == [name]

    def migrate(self, instance, server, mode="orderly"):
        move = self.api.post("instances", instance, "migrate", body={"server": server, "mode": mode})
        if instance in self.script["instances"]:
            self.script["instances"][instance] = (self.script["instances"][instance][0], server)
        return move

    def clear(self):
        status = self.status()
        for request in status["requests"]:
            self.api.delete("requests", request["id"])
        for instance in status["pinned"]:
            self.api.post("instances", instance, "unpin")
        self.script = {"instances": {}, "routes": {}}
        self.step()

    def serve(self, node, *words):
        server = self.lab.small_program(node, *HOSTS, *words)
        assert server.stdout.readline() == "listening\n"
        return server

    def output(self, node, *words):
        """What a program of hosts.py prints."""
        program = self.lab.small_program(node, *HOSTS, *words)
        printed = program.communicate(timeout=60)[0]
        assert program.returncode == 0
        return printed

    def ask(self, text, port=7, source="a", destination="c", source_port=0, patience=5):
        return self.output(source, "ask", self.lab.address(destination), port, text, source_port, patience)

    def is_silent(self, port=7, **ends):
        return self.ask("x", port, patience=0.5, **ends) == "silence"

    @contextmanager
    def echoing(self, node, *ports):
        with self.serve(node, "echo", *ports) as server:
            try:
                yield
            finally:
                server.terminate()

    @contextmanager
    def transfer(self, port, source="a", destination="c"):
        """TCP both ways for as long as the block runs, which must arrive whole."""
        self.serve(destination, "mirror", port)
        address = self.lab.address(destination)
        client = self.lab.small_program(source, *HOSTS, "transfer", address, port, stdin=subprocess.PIPE)
        assert client.stdout.readline() == "connected\n"
        yield
        assert client.poll() is None
        result = json.loads(client.communicate(timeout=60)[0])
        assert result["sent"] == result["received"]

    @contextmanager
    def conversation(self, port):
        """Gives a function that sends text over one TCP connection from a to c and returns the echo."""
        self.serve("c", "mirror", port)
        client = self.lab.small_program("a", *HOSTS, "converse", self.lab.address("c"), port, stdin=subprocess.PIPE)

        def say(text):
            print(text, file=client.stdin, flush=True)
            return client.stdout.readline().rstrip("\n")

        yield say
        client.stdin.close()

    def wait_for(self, condition, timeout=30):
        """Waits for a status that meets the condition, also across a restart of the controller."""

        def is_met():
            with suppress(ChainshiftError):
                return (status := self.status())["ready"] and condition(status)

        wait_until(is_met, timeout)

    def assert_clean(self):
        assert self.api.get("verify")["differences"] == []


def faults(traffic):
    ways = (traffic.forward, traffic.backward)
    assert all(way.sent for way in ways)
    return {
        name: count for name in ("lost", "duplicated", "reordered") if (count := sum(getattr(w, name) for w in ways))
    }


@contextmanager
def driven_lab(scenario, folder, *up_arguments):
    with running_lab(scenario, folder, "--paused", *up_arguments) as lab:
        yield Driver(lab)


@contextmanager
def scripted_lab(functions, folder, *up_arguments, servers=SERVERS, topology=RING):
    script = folder / "script.json"
    script.write_text(json.dumps({"instances": {}, "routes": {}}))
    scenario = {
        "topology": topology,
        "servers": servers,
        "functions": functions,
        "policy": f"{HERE / 'plugins.py'}:Scripted",
        "policy_options": {"script": str(script)},
    }
    with running_lab(scenario, folder, "--paused", *up_arguments) as lab:
        yield Driver(lab, script)
