"""The `hdxr` command. Its modules import nothing heavy until a command runs, so that `--help` answers at once."""

import atexit
import gc
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from hdxr.cli import analyse, compiling, copy_number, display, example, ranked, simulation, tools
from hdxr.cli.command import register
from hdxr.version import __version__


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        display.arguments[:] = args
        return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_Commands,
    help="Test thousands of gene sets or copy-number segments for differences in mean or covariance.",
    epilog="Start with: hdxr demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _command in (
    example.demo,
    analyse.test,
    ranked.ranked,
    copy_number.loci,
    copy_number.recurrence,
    copy_number.segments,
    analyse.change_points,
    analyse.backtest,
    simulation.simulate,
    tools.convert,
    tools.report,
    tools.collections,
    tools.methods,
    compiling.compile,
):
    register(app, _command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"hdxr {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    """Run the command line."""
    # Importing and reading make millions of lasting objects, which the collector would walk again and again.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)  # and several times more at the exit
    app(prog_name="hdxr")
