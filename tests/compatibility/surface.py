"""Lists what programs may rely on, one fact a line, by asking the product as they would.

Run with a release on PYTHONPATH, it prints that release's list.
"""

import dataclasses
import inspect
import json
import os
import re
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.request import Request, urlopen

import typer
from typer.testing import CliRunner

import chainshift
import vnf_agents.functions
from controller.cli import app

PYTHON = [sys.executable, "-P", "-m"]
# Of a packet's members, only those that the manual names are public.
PACKET = {
    *("reply", "now", "protocol", "source", "destination", "source_port", "destination_port", "tcp_flags"),
    *("flow", "payload", "size", "later_fragment", "set_source", "set_destination", "frame"),
}


def printed(*words):
    return subprocess.run([*PYTHON, *words], stdout=subprocess.PIPE, text=True, check=True).stdout


def commands(command, path="chainshift"):
    yield path
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    yield f"{path} needs {sum(parameter.required for parameter in command.params)}"
    for parameter in command.params:
        names = [f"<{arguments.index(parameter) + 1}>"] if parameter in arguments else parameter.opts
        for name in (*names, *parameter.secondary_opts):
            yield f"{path} {name}" + ("" if getattr(parameter, "is_flag", False) else " takes a value")
    described = CliRunner().invoke(app, [*path.split()[1:], "--help"]).output
    for flag, choices in re.findall(r"(--[a-z-]+) [<\[](\w+\|[\w|]+)", described):
        yield from (f"{path} {flag} {choice}" for choice in choices.split("|"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def signature(name, function):
    parameters = inspect.signature(function).parameters.values()
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    yield f"{name} needs ({', '.join(each.name for each in named if each.default is each.empty)})"
    for position, parameter in enumerate(named):
        yield f"{name}({parameter.name}=)"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"{name}({parameter.name} at {position})"


def python_names(module):
    for name in module.__all__:
        value, full_name = getattr(module, name), f"{module.__name__}.{name}"
        yield full_name
        if inspect.isfunction(value):
            yield from signature(full_name, value)
        elif inspect.isclass(value):
            yield from members(full_name, value)


def members(name, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith(("controller.", "vnf_agents."))]
    found = {key for base in ours for key in (*vars(base), *inspect.get_annotations(base))}
    is_packet = cls is vnf_agents.functions.Packet
    if not is_packet and (dataclasses.is_dataclass(cls) or found & {"__init__", "__struct_fields__"}):
        yield from signature(name, cls)
    for key in found & PACKET if is_packet else found:
        if not key.startswith(("_", "model_")):
            yield f"{name}.{key}"
            if inspect.isfunction(method := getattr(cls, key, None)):
                yield from signature(f"{name}.{key}", method)


def keys(schema, document, path, seen=()):
    """The keys that a JSON Schema describes, by their place and not by the names of its parts."""
    if reference := schema.get("$ref"):
        target = document
        for step in reference.split("/")[1:]:
            target = target[step]
        if reference not in seen:
            yield from keys(target, document, path, (*seen, reference))
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"
        yield from keys(inner, document, f"{path}.{key}", seen)
    alternatives = [inner for word in ("anyOf", "oneOf", "allOf") for inner in schema.get(word, ())]
    for inner in (schema.get("items"), schema.get("additionalProperties"), *alternatives):
        if isinstance(inner, dict):
            yield from keys(inner, document, path, seen)


def routes(document):
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield route
            yield from (f"{route} ?{parameter['name']}" for parameter in operation.get("parameters", ()))
            answers = {code: answer for code, answer in operation["responses"].items() if code.startswith("2")}
            for name, part in {"body": operation.get("requestBody", {}), **answers}.items():
                for content in part.get("content", {}).values():
                    yield from keys(content.get("schema", {}), document, f"{route} {name}")


def served():
    """The routes and metrics of a controller that still waits for its one switch."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "s.yaml").write_text("topology: {nodes: [a]}")
        # An address that other tests do not use, so that none takes the port meanwhile.
        with socket.create_server(("127.0.0.2", 0)) as free:
            openflow = f"127.0.0.2:{free.getsockname()[1]}"
        command = [*PYTHON, "controller", "serve", f"{folder}/s.yaml", "--port", "0", "--openflow", openflow]
        environment = os.environ | {"CHAINSHIFT_HOME": f"{folder}/home"}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, env=environment, text=True, **pipes) as controller:
            try:
                assert any(line.startswith("Dashboard:") for line in controller.stdout)
                status = json.loads(
                    subprocess.check_output([*PYTHON, "controller", "status", "--json"], env=environment)
                )

                def get(path):
                    request = Request(
                        status["api_url"] + path, headers={"Authorization": f"Bearer {status['api_token']}"}
                    )
                    with urlopen(request, timeout=60) as answer:
                        return answer.read().decode()

                yield from (f"status --json .{key}" for key in status)
                yield from routes(json.loads(get("/api/v1/openapi.json")))
                yield from re.findall(r"^# (TYPE chainshift\S+ \w+)", get("/metrics"), re.MULTILINE)
            finally:
                controller.kill()


def surface():
    facts = {*commands(typer.main.get_command(app)), *served()}
    facts |= {*python_names(chainshift), *python_names(vnf_agents.functions)}
    schema = json.loads(printed("controller", "schema"))
    facts |= set(keys(schema, schema, "scenario"))
    for policy in json.loads(printed("controller", "policies", "--json")):
        facts |= {f"policy {policy['name']}", *(f"policy {policy['name']} {option}=" for option in policy["options"])}
    for role in ("server", "client"):
        flags = re.findall(r"--[a-z-]+", printed("topologies.traffic", role, "--help"))
        facts |= {f"python -m topologies.traffic {role} {flag}" for flag in flags}
    # ryu-manager takes the one app that it finds in the module.
    apps = "from controller import app; print(*(name for name, c in vars(app).items() if hasattr(c, 'OFP_VERSIONS')))"
    names = subprocess.check_output([sys.executable, "-P", "-c", apps], text=True).split()
    return facts | {f"controller.app.{name}" for name in names if name != "App"}


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
