"""Hashes of the source code that decides an episode, found by following its imports.

They ignore comments, docstrings, layout and line endings, and are the same in Python 3.11 to 3.13.
"""

import ast
import hashlib
import inspect
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from pathlib import Path

import dro_edl_controllers
import dro_edl_perception
from dro_edl_controllers import BUILT_IN
from dro_edl_gym.plugins.loader import Factory

_PACKAGES = {
    "dro_edl_gym": Path(__file__).parents[2],
    "dro_edl_controllers": Path(dro_edl_controllers.__file__).parent,
    "dro_edl_perception": Path(dro_edl_perception.__file__).parent,
}
_EPISODE = (
    "dro_edl_gym.env.driving",
    "dro_edl_gym.env.registration",
    "dro_edl_gym.evaluation.runner.worker",
)
_REGISTRY, _SHIELD = "dro_edl_controllers.registry", "dro_edl_controllers.shield"
_NO_SAY = (
    *("dro_edl_gym.backends.carla", "dro_edl_gym.drawing", "dro_edl_gym.evaluation.recording"),
    *("dro_edl_gym.plugins.policy_files", "dro_edl_gym.plugins.sb3"),
    *("dro_edl_perception.kitti", "dro_edl_perception.training"),
)
"""Imported on the way, though they have no say in a built-in controller's episode on the
embedded backend.
"""


def environment_modules() -> set[str]:
    """Those of the simulator, the perception and the metrics."""
    return _reached(_EPISODE, (*_NO_SAY, _REGISTRY, _SHIELD))


def controller_modules(factory: Factory, shielded: bool) -> set[str]:
    """Those of one of `BUILT_IN`: what the registry imports, but for the other controllers."""
    own = _home(factory)
    others = {_home(each) for each in BUILT_IN.values()} - {own}
    # What its own module imports counts, even if that is another controller's.
    roots = [own, _SHIELD] if shielded else [own]
    return _reached([_REGISTRY], (*_NO_SAY, *others)) | _reached(roots, _NO_SAY)


def modules_hash(modules: Collection[str]) -> str:
    """The SHA-256 of their code."""
    lines = (f"{name} {_module_hash(name)}\n" for name in sorted(modules))
    return hashlib.sha256("".join(lines).encode()).hexdigest()


def code_hash(tree: ast.AST) -> str:
    """The SHA-256 of a syntax tree, without its docstrings."""
    return hashlib.sha256(_spelt(tree).encode()).hexdigest()


def _home(factory: Factory) -> str:
    """The module of the class that a built-in factory builds."""
    built = inspect.signature(factory).return_annotation
    return _imported_from(_REGISTRY, built) if isinstance(built, str) else built.__module__


def _reached(roots: Iterable[str], barred: Collection[str]) -> set[str]:
    found, waiting = set(), list(roots)
    while waiting:
        module = waiting.pop()
        if module not in found and not any(f"{module}.".startswith(f"{b}.") for b in barred):
            found.add(module)
            waiting += _imports(module)
    return found


@cache
def _imports(module: str) -> list[str]:
    """Our modules that it imports, also inside functions."""
    found = []
    for node in ast.walk(_tree(module)):
        if isinstance(node, ast.Import):
            found += [alias.name for alias in node.names if alias.name not in _PACKAGES]
        elif isinstance(node, ast.ImportFrom) and node.module and _file(node.module):
            found += [_definer(node.module, alias.name) for alias in node.names]
    return [each for each in found if _file(each)]


def _definer(module: str, name: str) -> str:
    """Past any package that only passes `name` on, which would bring in all that it exports."""
    if _file(f"{module}.{name}"):
        return f"{module}.{name}"
    is_package = (file := _file(module)) and file.stem == "__init__"
    return _imported_from(module, name) if is_package else module


def _imported_from(module: str, name: str) -> str:
    """The module that defines a name of `module`'s."""
    for node in ast.walk(_tree(module)):
        if isinstance(node, ast.ImportFrom) and name in (alias.name for alias in node.names):
            return _definer(node.module or "", name)
    return module


@cache
def _file(module: str) -> Path | None:
    package, *parts = module.split(".")
    if package not in _PACKAGES:
        return None
    place = _PACKAGES[package].joinpath(*parts)
    for file in (place / "__init__.py", place.with_suffix(".py")):
        # Some file systems would take the class Route for the module route.
        if file.is_file() and module.islower():
            return file
    return None


@cache
def _tree(module: str) -> ast.Module:
    file = _file(module)
    assert file, module
    return ast.parse(file.read_bytes())


@cache
def _module_hash(module: str) -> str:
    return code_hash(_tree(module))


def _spelt(node: object) -> str:
    """Unlike `ast.dump`, it leaves out the empty fields, of which each Python has more."""
    match node:
        case ast.Constant(value):
            return ascii(value)
        case ast.JoinedStr():
            return f"f'{''.join(_pieces(node))}'"
        case ast.AST():
            fields = ((name, _spelt(value)) for name, value in ast.iter_fields(node))
            filled = (f"{name}={text}" for name, text in fields if text not in ("", "[]"))
            return f"{type(node).__name__}({','.join(filled)})"
        case list():
            return f"[{','.join(_spelt(each) for each in node if not _is_docstring(each))}]"
    return "" if node is None else ascii(node)


def _pieces(node: ast.expr | None) -> Iterator[str]:
    """Of an f-string, which each Python splits in other places."""
    match node:
        case ast.Constant(str(text)):
            yield from (f"{ord(character)}," for character in text)
        case ast.JoinedStr(values):
            for each in values:
                yield from _pieces(each)
        case ast.FormattedValue(value, conversion, layout):
            yield f"{{{_spelt(value)}!{conversion}:{''.join(_pieces(layout))}}}"


def _is_docstring(node: object) -> bool:
    match node:
        case ast.Expr(ast.Constant(str())):
            return True
    return False
