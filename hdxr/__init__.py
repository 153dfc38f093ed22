"""Test thousands of gene sets or copy-number segments for differences in mean or covariance.

Every public name is imported on first use, so that `import hdxr` and `hdxr --help` answer at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hdxr.errors import HdxrWarning, InputError
from hdxr.version import __version__
from hdxr.xarray_extension.late_import import when_imported

if TYPE_CHECKING:  # for editors and type checkers; a test keeps this in step with _HOMES
    from hdxr import datasets, plot, preprocess, simulate, stats
    from hdxr.analyses.backtest import backtest
    from hdxr.analyses.change_points import change_points
    from hdxr.analyses.feature_statistics import autocorrelation, feature_statistics
    from hdxr.analyses.features import test_features
    from hdxr.analyses.overlap import group_sets, overlap
    from hdxr.analyses.ranked import test_ranked
    from hdxr.analyses.scores import score_sets
    from hdxr.analyses.sets import test_sets
    from hdxr.copy_number.loci import loci
    from hdxr.copy_number.recurrence import recurrence
    from hdxr.copy_number.sample_calls import copy_number_calls
    from hdxr.copy_number.segments import add_regions, segments
    from hdxr.design.builder import add_design_groups
    from hdxr.engine.progress import progress
    from hdxr.io.export import to_anndata
    from hdxr.io.gene_sets import add_gene_sets
    from hdxr.io.read import read
    from hdxr.io.store.datasets import open_dataset, save
    from hdxr.labelled.build import from_arrays
    from hdxr.labelled.membership import membership
    from hdxr.methods.multiplicity import adjust_pvalues
    from hdxr.report import write_report
    from hdxr.results.summary import summary
    from hdxr.results.tables import read_results, to_dataframe, write_results

_MODULES = ("datasets", "plot", "preprocess", "simulate", "stats")
_HOMES = {
    "add_design_groups": "design.builder",
    "add_gene_sets": "io.gene_sets",
    "add_regions": "copy_number.segments",
    "adjust_pvalues": "methods.multiplicity",
    "autocorrelation": "analyses.feature_statistics",
    "backtest": "analyses.backtest",
    "change_points": "analyses.change_points",
    "copy_number_calls": "copy_number.sample_calls",
    "feature_statistics": "analyses.feature_statistics",
    "from_arrays": "labelled.build",
    "group_sets": "analyses.overlap",
    "loci": "copy_number.loci",
    "membership": "labelled.membership",
    "open_dataset": "io.store.datasets",
    "overlap": "analyses.overlap",
    "progress": "engine.progress",
    "read": "io.read",
    "read_results": "results.tables",
    "recurrence": "copy_number.recurrence",
    "save": "io.store.datasets",
    "score_sets": "analyses.scores",
    "segments": "copy_number.segments",
    "summary": "results.summary",
    "test_features": "analyses.features",
    "test_ranked": "analyses.ranked",
    "test_sets": "analyses.sets",
    "to_anndata": "io.export",
    "to_dataframe": "results.tables",
    "write_report": "report",
    "write_results": "results.tables",
}

__all__ = ["HdxrWarning", "InputError", "__version__", *_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"hdxr.{name}")
    if name in _HOMES:
        return getattr(import_module(f"hdxr.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'hdxr' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


when_imported("xarray", lambda: import_module("hdxr.xarray_extension.accessor"))
