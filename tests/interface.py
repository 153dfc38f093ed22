"""List what programs may rely on. For a release: python -m tests.interface > tests/releases/VERSION.txt

Each line is one promise, so a later version must list every line of each earlier one.
"""

import inspect

import typer.main
import xarray as xr

import hdxr
from hdxr.cli import app
from hdxr.methods.registry import METHODS


def promises():
    for name in hdxr.__all__:
        own = getattr(hdxr, name)
        yield from _of(f"hdxr.{name}", own)
        for inner in own.__all__ if inspect.ismodule(own) else ():
            yield from _of(f"hdxr.{name}.{inner}", getattr(own, inner))
    for name in set(dir(type(xr.Dataset().hdxr))) & set(hdxr.__all__):
        if getattr(xr.Dataset().hdxr, name).__func__ is getattr(hdxr, name):  # and so keeps the function's promises
            yield f"Dataset.hdxr.{name}"
    for name, method in METHODS.items():
        yield f"method {name}"
        yield from (f"method {name}: {option}={value!r}" for option, value in vars(method.options()).items())
    for name, command in typer.main.get_command(app).commands.items():
        yield f"hdxr {name}"
        for parameter in command.params:
            default = (
                "" if parameter.required or parameter.default in (None, False, [], ()) else f"={parameter.default}"
            )
            yield from (f"hdxr {name} {flag}{default}" for flag in (*parameter.opts, *parameter.secondary_opts))


def _of(name, own):
    yield name
    if inspect.isclass(own):
        yield from _members(name, own)
    if callable(own) and not (inspect.isclass(own) and issubclass(own, Exception)):
        yield from _parameters(name, own)


def _members(name, kind):
    for member in {*dir(kind), *getattr(kind, "__dataclass_fields__", ())} - set(dir(Exception) + dir(tuple)):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.isfunction(own := getattr(kind, member, None)):
                yield from _parameters(f"{name}.{member}", own)


def _parameters(name, function):
    for place, own in enumerate(inspect.signature(function).parameters.values()):
        if own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD):
            yield f"{name}: takes any {own.kind.description.split()[-1]} argument"
            continue
        yield f"{name}: {own.name}"
        yield f"{name}: {own.name}" + (" is required" if own.default is own.empty else f"={own.default!r}")
        if own.kind is not own.KEYWORD_ONLY:
            yield f"{name}: {own.name} in place {place}"


if __name__ == "__main__":
    print("\n".join(sorted(set(promises()))))
