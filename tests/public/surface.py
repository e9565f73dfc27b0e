"""All that users may rely on, read from the installed packages as `{name: shape}`.

A shape is a signature such as `async (a, b=, *, c=)`, where `=` marks what is optional, or a list
of traits such as `value repeatable`.
"""

import ast
import builtins
import dataclasses
import enum
import inspect
import json
import textwrap
from importlib import import_module
from pathlib import Path

import click

PACKAGES = ("aiohg_storage", "aiohg_client", "aiohg_server")
PROTOCOLS = "enter exit aenter aexit iter aiter next anext len contains getitem bool call"
SPECIAL = {f"__{name}__" for name in PROTOCOLS.split()}
METHODS = ("get", "head", "post", "put", "patch", "delete")


def current():
    return read(
        import_module("aiohg_client._cli.main").aiohg,
        import_module("aiohg_server._process.cli").aiohg_server,
    )


def read(client_command, server_command):
    packages = [import_module(name) for name in PACKAGES]
    public = {f"{p.__name__}.{name}": getattr(p, name) for p in packages for name in p.__all__}
    found = {}
    for name, value in public.items():
        if inspect.isclass(value):
            found.update(_class(name, value, public))
        else:
            found[name] = _signature(value) if inspect.isfunction(value) else "value"
    found.update(_command("aiohg", client_command))
    found.update(_command("aiohg-server", server_command))
    for field in dataclasses.fields(public["aiohg_server.Settings"]):
        found[f"setting {field.name}"] = "value"
    (description,) = Path(packages[-1].__file__).parent.rglob("openapi.json")
    found.update(_routes(json.loads(description.read_text())))
    return found


def _signature(function, skip=0):
    words = []
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    for each in parameters:
        if each.kind is each.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        words.append(stars + each.name + ("" if each.default is each.empty else "="))
    if by_position := sum(each.kind is each.POSITIONAL_ONLY for each in parameters):
        words.insert(by_position, "/")
    return ("async " if inspect.iscoroutinefunction(function) else "") + f"({', '.join(words)})"


def _class(name, cls, public):
    known = [each for each in (*public.values(), *vars(builtins).values()) if inspect.isclass(each)]
    bases = [base.__name__ for base in cls.__mro__[1:] if base in known and base is not object]
    yield name, " ".join(["class", *bases])
    if issubclass(cls, enum.Enum):
        for key, member in cls.__members__.items():
            yield f"{name}.{key}", f"member {member.value!r}"
    elif inspect.isfunction(cls.__init__) or hasattr(cls, "_fields"):
        yield f"{name}.__init__", _signature(cls)
    for owner in reversed(cls.__mro__):
        if not owner.__module__.startswith("aiohg_"):
            continue
        for key in (*vars(owner), *inspect.get_annotations(owner), *_assigned(owner)):
            is_member = key in getattr(cls, "__members__", ())
            if (key in SPECIAL or not key.startswith("_")) and not is_member:
                yield f"{name}.{key}", _member(cls, key)


def _assigned(cls):
    """The `name` of each `self.name = ...`."""
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if stored and getattr(node.value, "id", None) == "self":
            yield node.attr


def _member(cls, key):
    value = inspect.getattr_static(cls, key, None)
    if isinstance(value, classmethod | staticmethod):
        return "static " + _signature(getattr(cls, key))
    return _signature(value, skip=1) if inspect.isfunction(value) else "attribute"


def _command(name, command):
    """The command's own signature holds its arguments, and any flag that must be given."""
    context = click.Context(command, **command.context_settings)
    arguments, demanded = [], []
    for each in command.get_params(context):
        if isinstance(each, click.Argument):
            if each.nargs != -1 or each.required:
                arguments.append(each.name.upper() + ("" if each.required else "="))
            if each.nargs == -1:
                arguments.append(f"*{each.name.upper()}")
            continue
        traits = ["switch" if each.is_flag or each.count else "value"]
        traits += ["repeatable"] if each.multiple or each.count else []
        traits += [f"choice={choice}" for choice in getattr(each.type, "choices", ())]
        traits += [f"variable={each.envvar}"] if each.envvar else []
        for flag in (*each.opts, *each.secondary_opts):
            meaning = [] if flag.startswith("--") else [f"means={max(each.opts, key=len)}"]
            yield f"{name} {flag}", " ".join(traits + meaning)
        demanded += [max(each.opts, key=len)] if each.required else []
    rest = [word for word in arguments if word.startswith("*")] or ["*"] * bool(demanded)
    fixed = [word for word in arguments if not word.startswith("*")]
    yield name, f"({', '.join([*fixed, *['/'] * bool(fixed), *rest, *demanded])})"
    if isinstance(command, click.Group):
        for word in command.list_commands(context):
            yield from _command(f"{name} {word}", command.get_command(context, word))


def _routes(api):
    for path, item in api["paths"].items():
        for method in item.keys() & METHODS:
            words = []
            for each in (*item.get("parameters", ()), *item[method].get("parameters", ())):
                if "$ref" in each:
                    each = api["components"]["parameters"][each["$ref"].rpartition("/")[2]]
                if each["in"] != "path":
                    words.append(each["name"] + ("" if each.get("required") else "="))
            yield f"route {method.upper()} {path}", f"({', '.join(['*'] * bool(words) + words)})"
    for name, schema in api.get("components", {}).get("schemas", {}).items():
        for part in (schema, *schema.get("allOf", ())):
            for key in part.get("properties", ()):
                yield f"schema {name}.{key}", "field"
