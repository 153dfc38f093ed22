"""What every command shares: options declared once in groups, and errors and warnings without tracebacks."""

import errno
import inspect
import sys
import warnings
from collections.abc import Callable
from dataclasses import is_dataclass
from typing import Any

import typer

from hdxr.cli import display
from hdxr.cli.help import Command
from hdxr.errors import HdxrWarning, InputError

_OUT_OF_MEMORY = (
    "The job ran out of memory. Give it more, or store the study with `hdxr convert` and use that store, which is read "
    "chunk by chunk."
)


def register(app: typer.Typer, function: Callable[..., None]) -> None:
    """Add a command. A parameter annotated with a dataclass stands for all that dataclass's fields as options."""
    parameters = inspect.signature(function).parameters.values()
    kinds = {p.name: p.annotation for p in parameters if isinstance(p.annotation, type) and is_dataclass(p.annotation)}
    groups = {name: inspect.signature(kind).parameters for name, kind in kinds.items()}

    def command(**values: Any) -> None:
        with warnings.catch_warnings():
            warnings.showwarning = _plain_warnings(warnings.showwarning)
            warnings.simplefilter("always", HdxrWarning)
            try:
                function(
                    **{
                        p.name: p.annotation(**{name: values[name] for name in groups[p.name]})
                        if p.name in groups
                        else values[p.name]
                        for p in parameters
                    }
                )
            except InputError as error:
                print(f"Error: {error}", file=sys.stderr)
                raise typer.Exit(2) from None
            except Exception as error:
                if not _lacks_memory(error):
                    raise
                print(f"Error: {_OUT_OF_MEMORY}", file=sys.stderr)
                raise typer.Exit(2) from None

    flat = [option for p in parameters for option in (groups[p.name].values() if p.name in groups else [p])]
    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    command.__annotations__ = {p.name: p.annotation for p in flat}
    app.command(function.__name__.replace("_", "-"), cls=Command, help=inspect.getdoc(function))(command)


def _lacks_memory(error: Exception) -> bool:
    """Under a limit on address space, mapping a library or a thread's stack can be the first thing to fail."""
    return (
        isinstance(error, MemoryError)
        or (isinstance(error, OSError) and error.errno == errno.ENOMEM)
        or (isinstance(error, ImportError | OSError) and "failed to map segment" in str(error))
        or (isinstance(error, RuntimeError) and "can't start new thread" in str(error))
    )


def _plain_warnings(show: Callable[..., None]) -> Callable[..., None]:
    display.warned.clear()

    def show_plainly(message: Any, category: type, *args: Any, **keywords: Any) -> None:
        if not issubclass(category, HdxrWarning):
            show(message, category, *args, **keywords)
        else:
            display.show_warning(str(message))

    return show_plainly
