"""Telling from an extension's source, without running it, whether all that it does is add hooks.

Such hooks can be run in the site's hg. Anything else that it did to hg, such as wrapping a
function or changing a setting, would have no effect on us, and may be a guard.
"""

import ast
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from . import site_hg

# Names through which an extension changes hg itself.
_PATCHING = {
    *("wrapfunction", "wrapcommand", "wrapfilecache", "wrappedfunction", "afterloaded"),
    *("exthelper", "parthandler", "parthandlermapping", "wireprotocommand", "readconfig"),
    *("filtertable", "permhooks", "featuresetupfuncs", "prepushoutgoinghooks", "configoverride"),
    *("addvalidator", "addfinalize", "addpostclose", "addpending", "currenttransaction"),
    *("setattr", "delattr", "exec", "eval", "__import__", "import_module", "__class__", "__dict__"),
}
_KNOWN_PACKAGES = {*sys.stdlib_module_names, "mercurial", "hgext"}
_SET_UP = {"uisetup", "extsetup", "uipopulate", "reposetup"}
_ADDING = {"append", "extend", "insert", "add", "update", "setdefault", "remove", "pop"}


def sources(name: str, path: str, repository: str, hg: str | None) -> list[Path]:
    """An extension's files."""
    if path:
        places = [Path(path), Path(repository, path)]
    else:
        relative = name.replace(".", "/")
        places = [
            Path(folder, package, relative + ending)
            for folder in sys.path
            for package in ("hgext3rd", "")
            for ending in (".py", "")
        ]
        if hg is not None and (main := site_hg.locate_extension(hg, name)):
            places = [Path(main).parent if main.endswith("__init__.py") else Path(main)]
    found: list[Path] = []
    for place in dict.fromkeys(places):
        if os.path.isfile(place):
            found.append(place)
        elif os.path.isfile(place / "__init__.py"):
            with suppress(OSError):
                found += place.rglob("*.py")
    return found


def hook_types(files: Collection[Path], known: Collection[str]) -> set[str] | None:
    """The types that it may add hooks of. None if it may do something else."""
    types: set[str] = set()
    for file in files:
        try:
            tree = ast.parse(file.read_bytes())
        except (OSError, SyntaxError, ValueError, RecursionError):
            return None
        if any(_may_change_hg(node, _imported(tree)) for node in ast.walk(tree)):
            return None
        for call in _calls_to("setconfig", tree):
            section, key = (_start(argument) for argument in (*call.args, None, None)[:2])
            if section != "hooks":
                return None
            kind, dot, _ = (key or "").partition(".")
            is_whole = dot or isinstance(call.args[1], ast.Constant)
            types.update(known if not is_whole else {kind}.intersection(known))
    return types if files else None


def _imported(tree: ast.Module) -> set[str]:
    names = (node.names for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom))
    return {(alias.asname or alias.name).partition(".")[0] for some in names for alias in some}


def _may_change_hg(node: ast.AST, imported: set[str]) -> bool:
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name) | ast.alias(name=name) if (
            name in _PATCHING
        ):
            return True
        case ast.Import(names=aliases):
            return any(alias.name.partition(".")[0] not in _KNOWN_PACKAGES for alias in aliases)
        case ast.ImportFrom(module=module, level=0):
            return (module or "").partition(".")[0] not in _KNOWN_PACKAGES
        case ast.Attribute(ctx=ast.Store() | ast.Del()):
            return _root(node) != "self"
        case ast.Subscript(ctx=ast.Store() | ast.Del(), value=ast.Attribute()):
            return _root(node) != "self"
        case ast.Call(func=ast.Attribute(attr=method, value=ast.Attribute())) if method in _ADDING:
            return _root(node.func) in imported
        case ast.FunctionDef(name=name) if name in _SET_UP:  # it may refuse to open the repository
            return any(isinstance(inner, ast.Raise) for inner in _outside_functions(node))
    return False


def _outside_functions(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.FunctionDef | ast.Lambda):
            yield child
            yield from _outside_functions(child)


def _root(node: ast.AST) -> str | None:
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return node.id if isinstance(node, ast.Name) else None


def _calls_to(method: str, tree: ast.Module) -> Iterator[ast.Call]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "attr", None) == method:
            yield node


def _start(node: ast.AST | None) -> str | None:
    """A string, or the fixed start of one that is put together."""
    match node:
        case ast.Constant(value=bytes(value)):
            return value.decode("latin-1").partition("%")[0]
        case ast.Constant(value=str(value)):
            return value.partition("%")[0]
        case ast.BinOp(left=left):
            return _start(left)
    return None
