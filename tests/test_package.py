import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hdxr


def test_type_checkers_see_every_public_name():
    tree = ast.parse(Path(hdxr.__file__).read_text())
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) for alias in node.names}
    assert set(hdxr.__all__) <= imported
    assert all(getattr(hdxr, name) for name in hdxr.__all__)


@pytest.mark.parametrize("imports", ["hdxr, xarray", "xarray, hdxr"])
def test_the_accessor_exists_in_either_order_of_import(imports):
    code = f"import {imports}; print(xarray.Dataset().hdxr.test_sets.__name__)"
    assert subprocess.check_output([sys.executable, "-W", "error", "-c", code], text=True) == "test_sets\n"


def branches(node):
    match node:
        case ast.If() | ast.For() | ast.While() | ast.ExceptHandler() | ast.IfExp():
            return 1
        case ast.comprehension():
            return 1 + len(node.ifs)
        case ast.BoolOp():
            return len(node.values) - 1
    return 0


def test_no_function_of_io_has_more_than_20_branches():
    counts = {
        (path, function.name, function.lineno): sum(map(branches, ast.walk(function)))
        for path in (Path(hdxr.__file__).parent / "io").rglob("*.py")
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(function, ast.FunctionDef | ast.AsyncFunctionDef)
    }
    assert counts and not {function: count for function, count in counts.items() if count > 20}
