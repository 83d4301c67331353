"""The rules of docs/architecture.md."""

import ast
import re
from pathlib import Path

import mlphylo as ml

PACKAGE = Path(ml.__file__).parent
MANUAL = Path(__file__).parent.parent / "docs" / "architecture.md"


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def listed_layers():
    table = MANUAL.read_text("utf-8").split("| Package | Job |")[1].split("\n\n")[0]
    return re.findall(r"`(\w+)`", "".join(re.findall(r"^\|[^|]*", table, re.MULTILINE)))


def test_the_manual_lists_every_package():
    found = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    names = {name.removesuffix(".py") for name in found} - {"__init__", "__main__", "datasets"}
    assert sorted(listed_layers()) == sorted(names)


def test_imports_point_one_way():
    layers = listed_layers()
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        if own in ("__init__", "__main__", "datasets"):
            continue
        for name in imports(path):
            package, other, *_ = [*name.split("."), None]
            if package == "mlphylo" and own == "cli":
                assert other in (None, "cli"), f"{path} goes behind the public interface"
            elif package == "mlphylo":
                assert other in layers[: layers.index(own) + 1], f"{path} imports {name}"


def test_every_public_name_exists():
    assert all(hasattr(ml, name) for name in ml.__all__)
