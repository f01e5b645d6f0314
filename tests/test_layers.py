"""Ruff's rule on private imports stops at the package's edge. This applies it inside."""

import ast
from pathlib import Path

import mio_sdr


def test_no_module_imports_a_private_name_of_another():
    found = [
        f"{path.name}: {alias.name}"
        for path in Path(mio_sdr.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mio_sdr")
        for alias in node.names
        if alias.name.startswith("_") and not alias.name.endswith("__")
    ]
    assert found == []
