"""The commands that test a study."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

import hdxr
from hdxr.cli import display, study
from hdxr.cli.options import (
    Data,
    Experiment,
    Group,
    Groups,
    Inputs,
    MethodOptions,
    Output,
    Preparation,
    Reference,
    Running,
    Seed,
    Testing,
    listed,
    method_options,
    methods_option,
    min_size_option,
    option,
    typed,
)
from hdxr.cli.outputs import ensure_temporary_folder, protect
from hdxr.cli.running import session, shown
from hdxr.errors import InputError
from hdxr.system.atomic import check_writable
from hdxr.system.urls import located

if TYPE_CHECKING:
    import xarray as xr


class Settings(Protocol):
    """The options that go to an analysis."""

    @property
    def seed(self) -> int: ...
    @property
    def checkpoint(self) -> Path | None: ...
    def arguments(self) -> dict[str, Any]: ...


def test(
    data: Data,
    inputs: Inputs,
    groups: Groups,
    *,
    experiment: Experiment,
    methods: Annotated[list[str], methods_option()] = ["chen_qin"],
    min_size: Annotated[int, min_size_option()] = 5,
    reference: Reference = None,
    testing: Testing,
    output: Output,
    features_out: Annotated[
        Path | None, option("Output", "Also write each feature's moderated t: .csv or .tsv.", "none", metavar="FILE")
    ] = None,
    scores_out: Annotated[
        Path | None,
        option("Output", "Also write each sample's score for each set: .csv, .tsv or .h5ad.", "none", metavar="FILE"),
    ] = None,
    steps: Preparation,
    running: Running,
) -> None:
    """Test every gene set for a difference between groups of samples."""
    analysis = partial(hdxr.test_sets, methods=listed(methods), min_size=min_size, reference=reference)
    if experiment.by and steps.pseudobulk:  # the sums must not mix the strata
        steps = replace(steps, pseudobulk=list(dict.fromkeys([*listed(steps.pseudobulk), experiment.by])))
    if experiment.by and groups.sva:
        raise InputError("--sva would take the differences between the strata of --by for batches. Use one of them.")
    extras = {"features_out": features_out, "scores_out": scores_out, "experiment": experiment}
    analyse(analysis, data, inputs, groups, testing, output, steps, running, [reference], **extras)  # type: ignore[arg-type]


def change_points(
    data: Data,
    inputs: Inputs,
    groups: Groups,
    *,
    methods: Annotated[list[str], methods_option()] = ["guo_mean,guo_cov"],
    min_size: Annotated[int, min_size_option()] = 5,
    testing: Testing,
    output: Output,
    steps: Preparation,
    running: Running,
) -> None:
    """Find between which ordered stages (--levels) each set's mean or covariance changes."""
    analysis = partial(hdxr.change_points, methods=listed(methods), min_size=min_size)
    analyse(analysis, data, inputs, groups, testing, output, steps, running)


def analyse(
    analysis: Callable[..., "xr.Dataset"],
    data: list[str],
    inputs: Inputs,
    groups: Groups | None,
    testing: Settings,
    output: Output,
    steps: Preparation,
    running: Running,
    other_inputs: Sequence[str | None] = (),
    bed: Path | None = None,
    *,
    cuts_regions: bool = False,
    features_out: Path | None = None,
    scores_out: Path | None = None,
    experiment: Experiment = Experiment(),
    more_tables: Mapping[Path, Callable[["xr.Dataset", "xr.Dataset"], Any]] = {},
) -> None:
    """Read, prepare, test, write and show. With `cuts_regions`, the analysis replaces the sets of the data.

    `more_tables` are made of the prepared dataset and the result.
    """
    from hdxr.labelled.variables import SET_CHROMOSOME
    from hdxr.results.tables import check_result_path, check_table_path, write_table

    protect(
        [*inputs.files(data), *other_inputs, running.scheduler_file],
        [testing.checkpoint, output.out, bed, output.report, features_out, scores_out, *more_tables, output.figures],
    )
    tables = [path for path in (output.out, bed) if path is not None]
    for path in tables:
        check_result_path(path, overwrite=output.overwrite)
    for path in filter(None, (features_out, *more_tables)):
        check_table_path(path)
    if scores_out is not None:
        _check_scores_path(scores_out)
    for folder in filter(None, (testing.checkpoint, output.figures)):
        check_writable(folder, folder=True, in_place=True)
    ensure_temporary_folder(output.out)
    if output.report is not None:
        from hdxr.report.page import check_report_path

        check_report_path(output.report)
    arguments: dict[str, Any] = testing.arguments()
    with session(running) as place:
        ds = place.staged(study.load(data, inputs, steps, groups, keep_counts=not cuts_regions))
        if not cuts_regions:
            study.require_members(ds)
            for path in tables:  # a store may bring regions as its sets
                check_result_path(path, overwrite=output.overwrite, of_regions=SET_CHROMOSOME in ds.variables)
        counts = {} if cuts_regions else study.count_arguments(steps)
        ds, compared = study.comparison(ds, groups, testing.seed, counts) if groups else (ds, {})
        compared |= experiment.arguments()
        with shown(running, "Testing"):
            result = analysis(ds, **compared, **arguments).compute()
        display.show_notes(result, quiet=running.quiet or (not running.verbose and study.has_tested(result)))
        study.require_tested(result)
        result = display.with_shown_warnings(result).assign_attrs(command=display.command_line())
        for path in tables:
            hdxr.write_results(result, path, overwrite=output.overwrite)
        for path, make in more_tables.items():
            write_table(make(ds, result), path)
        if scores_out is not None:
            _write_scores(hdxr.score_sets(ds, **counts, min_size=result.attrs["min_size"]), scores_out)
        features = None
        if features_out is not None:
            shared = {name: arguments[name] for name in ("adjust", "missing", "mu")}
            features = hdxr.test_features(ds, **compared, **shared)
            write_table(hdxr.to_dataframe(features := features.compute()), features_out)
        if output.report or output.figures:
            from hdxr.report.page import publish

            publish(result, output.report, output.figures, ds, features=features)
    if not running.quiet:
        display.show_result(result, output.top, ids=running.verbose)
        if not running.verbose:
            display.show_main_notes(result)
        written = (*tables, features_out, scores_out, *more_tables, output.report, output.figures)
        print(f"\nWrote {', '.join(str(located(path)) for path in written if path)}.")


def _check_scores_path(path: Path) -> None:
    from hdxr.io.export import check_h5ad_path
    from hdxr.results.tables import check_table_path

    if path.suffix.lower() == ".h5ad":
        check_h5ad_path(path)
    else:
        check_table_path(path, endings=".csv, .tsv or .h5ad")


def _write_scores(scores: "xr.Dataset", path: Path) -> None:
    """A table has a row for each set, and a column for each sample."""
    from hdxr.io.export import write_h5ad
    from hdxr.results.tables import write_table

    if path.suffix.lower() == ".h5ad":
        write_h5ad(scores, path)
    else:
        write_table(scores["X"].to_pandas().T.rename_axis(index="set", columns=None).reset_index(), path)


def backtest(
    data: Data,
    inputs: Inputs,
    *,
    group: Group = "group",
    level: Annotated[str | None, option("Comparison", "The group to split.", "the largest")] = None,
    sizes: Annotated[
        str | None, option("Comparison", "How many samples go to each part.", "two halves", metavar="N,M")
    ] = None,
    splits: Annotated[int, option("Comparison", "How many random splits.")] = 100,
    methods: Annotated[list[str], methods_option()] = ["chen_qin"],
    calibration: Annotated[str, option("Tests", "The calibrations to try.", metavar="A,B")] = "auto,published",
    resamples: Annotated[int, option("Tests", "Random draws in each test.")] = 999,
    seed: Seed = 0,
    min_size: Annotated[int, min_size_option()] = 5,
    options: MethodOptions = None,
    out: Annotated[
        Path | None, option("Output", "Also write the rates as .csv or .tsv.", "none", metavar="FILE")
    ] = None,
    steps: Preparation,
    running: Running,
) -> None:
    """Split one group at random many times, and report how often each test rejects although nothing differs."""
    from hdxr.results.tables import check_table_path, write_table

    protect([*inputs.files(data), running.scheduler_file], [out])
    if out is not None:
        check_table_path(out)
    splitting = {"group": group, "level": level, "sizes": [*map(typed, listed(sizes))] or None, "splits": splits}
    testing = {"calibrations": listed(calibration), "resamples": resamples, "seed": seed, "min_size": min_size}
    testing |= study.count_arguments(steps)
    with session(running):
        ds = study.load(data, inputs, steps, keep_counts=True)
        with shown(running, "Back-testing"):
            rates = hdxr.backtest(ds, listed(methods), **splitting, **testing, **method_options(options))  # type: ignore[arg-type]
    display.show_notes(rates, quiet=running.quiet)
    if not rates["sets_tested"].any():
        raise InputError(
            "No set was tested, so nothing was written. Check the sets, --min-size, --sizes and the method."
        )
    table = rates.drop_dims("nominal").to_dataframe(["method", "calibration", "alpha"]).dropna().reset_index()
    if out is not None:
        write_table(table, out)
    if not running.quiet:
        parts = " and ".join(map(str, rates.attrs["sizes"]))
        display.show_table(
            table, f"False rejections in {splits} splits of {rates.attrs['level']} into {parts}, with 95% intervals:"
        )
