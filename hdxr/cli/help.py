"""A short `--help` with an example for each command of many options, and `--help-all` for the rest."""

from typing import Any

import typer
from typer.core import TyperCommand

_STUDY = "samples group levels covariates out report"
_SETS = f"{_STUDY} gene_sets methods"
_GENOME = "genome exclude mark out report genes_out arms_out"

#: For a command: its example, and the parameters that most people need.
_SHORT = {
    "test": (
        "counts.csv --samples design.csv --counts --gene-sets hallmark --group condition --levels treated,control "
        "--method enrichment --out results.csv --report report.html",
        f"{_SETS} counts log2 pairs control",
    ),
    "loci": (
        "tumours.seg --samples clinical.tsv --group histology --genome hg19 --out loci.csv",
        f"{_STUDY} {_GENOME}",
    ),
    "recurrence": ("tumours.seg --genome hg19 --out peaks.csv --report report.html", _GENOME),
    "segments": (
        "tumours.seg --samples clinical.tsv --group histology --by arm --genome hg19 --out arms.csv",
        f"{_STUDY} by regions genome methods",
    ),
    "change-points": (
        "expression.tsv --samples samples.tsv --gene-sets go --group stage --levels I,II,III --out changes.csv",
        f"{_SETS} method",
    ),
    "backtest": (
        "expression.tsv --samples samples.tsv --gene-sets hallmark --group condition --level control",
        f"{_SETS} level sizes splits counts",
    ),
    "convert": ("counts.csv --samples design.csv --gene-sets go --out study.zarr", f"{_SETS} feature_map overwrite"),
}

_ALL = "--help-all"


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta[_ALL] = _ALL in args
        return super().parse_args(ctx, ["--help" if word == _ALL else word for word in args])

    def format_help(self, ctx: Any, formatter: Any) -> None:
        if self.name not in _SHORT or ctx.meta.get(_ALL):
            super().format_help(ctx, formatter)
            return
        example, usual = _SHORT[self.name]
        shown = [p for p in self.params if p.required or p.name in usual.split()]
        short = TyperCommand(
            self.name,
            params=shown,
            help=f"{self.help}\n\nExample: hdxr {self.name} {example}",
            epilog=f"hdxr {self.name} {_ALL} shows {len(self.params) - len(shown)} more options.",
            add_help_option=False,
            rich_markup_mode=self.rich_markup_mode,
        )
        short.format_help(typer.Context(short, ctx.parent, self.name), formatter)
