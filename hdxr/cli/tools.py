"""The commands that test nothing."""

from pathlib import Path
from typing import Annotated

import typer

import hdxr
from hdxr.cli import display, study
from hdxr.cli.options import Data, Figures, Inputs, Overwrite, Preparation, Running, option
from hdxr.cli.outputs import ensure_temporary_folder, protect
from hdxr.cli.running import session, shown
from hdxr.errors import InputError, quantity
from hdxr.system.paths import is_url, real_path
from hdxr.system.urls import located


def convert(
    data: Data,
    inputs: Inputs,
    *,
    out: Annotated[Path, option("Output", "The Zarr store to write.", False, metavar="STORE.zarr")],
    overwrite: Overwrite = False,
    steps: Preparation,
    quiet: Annotated[bool, option("Output", "Show warnings and errors only.", "off", "--quiet")] = False,
) -> None:
    """Store a study of any size as Zarr, which is tested chunk by chunk.

    A text file passes through a temporary file of 8 bytes a value beside the store, or for a URL in this folder.
    """
    from hdxr.io.read import read_lazily
    from hdxr.io.store.datasets import check_destination

    protect([*inputs.files(data)], [out])
    check_destination(out, overwrite=overwrite)
    running = Running(quiet=quiet)
    with session(running) as place:
        try:
            beside = Path.cwd() if is_url(out) else real_path(out).parent
            beside.mkdir(parents=True, exist_ok=True)
            scratch = place.scratch(beside)
        except OSError as error:
            raise InputError(f"Cannot write beside {out}: {error.strerror}. Choose another place.") from error
        ds = study.prepare(read_lazily(data, scratch, **inputs.arguments(), lazy=bool(steps.pseudobulk)), steps)
        with shown(running, "Writing"):
            hdxr.save(ds, out, overwrite=overwrite)
    display.show_notes(ds, quiet=quiet)
    if not quiet:
        print(
            f"Wrote {located(out)}: {ds.sizes['sample']:,} samples, {ds.sizes['feature']:,} features, "
            f"{quantity(ds.sizes.get('set', 0), 'set')}."
        )


def report(
    results: Annotated[
        str, typer.Argument(help="Results as .zarr, or as .csv or .tsv, which lack the options.", show_default=False)
    ],
    *,
    out: Annotated[Path, option(None, "The HTML file to write.", metavar="FILE")] = Path("report.html"),
    data: Annotated[
        str | None,
        option(None, "The Zarr store that was tested, to plot features and group sets.", "none", metavar="STORE"),
    ] = None,
    title: Annotated[str | None, option(None, "The heading.", "what was compared")] = None,
    figures: Figures = None,
) -> None:
    """Write results as one HTML file that works offline."""
    protect([results, data], [out, figures])
    ensure_temporary_folder(out)
    from hdxr.report.page import check_report_path

    check_report_path(out)
    result, ds = hdxr.read_results(results), None if data is None else hdxr.read(data)
    for source in (result, ds):
        if source is not None:
            display.show_notes(source, quiet=True)
    hdxr.write_report(result, out, data=ds, title=title, figures=figures)
    print(f"Wrote {', '.join(str(located(path)) for path in (out, figures) if path)}.")


def collections(
    name: Annotated[str | None, typer.Argument(help="A collection to write as GMT.", show_default="list all")] = None,
    *,
    out: Annotated[Path | None, option(None, "The GMT file to write.", "NAME.gmt", metavar="FILE")] = None,
) -> None:
    """List the built-in gene sets, with their version, licence and citation, or write one collection as GMT."""
    import pandas as pd

    from hdxr.io import builtin
    from hdxr.io.destinations import check_output
    from hdxr.system.atomic import replacing

    if name is None and out is None:
        table = pd.DataFrame(builtin.catalogue()).T.infer_objects().rename_axis("name").reset_index()
        display.show_table(table, shrink=["citation"], wrap=True)
        print(
            "\nUse one with --gene-sets NAME; go stands for all three of GO. Other species are matched by orthologues."
        )
        return
    if not (names := builtin.collections_named(name or "")):
        raise InputError(f"Name the collection to write. Choose from: {', '.join(builtin.catalogue())}, go.")
    check_output(out := out or Path(f"{name}.gmt"))
    if out.suffix.lower() != ".gmt":
        raise InputError(f"A collection is written as GMT, and {out} is not named so. End its name with .gmt.")
    lines = [line.split("\t") for collection in names for line in builtin.unpacked(f"{collection}.gmt").splitlines()]
    with replacing(out) as draft:
        draft.write_text(
            "".join("\t".join([set_name, about or "na", *genes]) + "\n" for set_name, about, *genes in lines)
        )
    print(f"Wrote {located(out)}: {quantity(len(lines), 'set')} of human symbols.")


def methods() -> None:
    """List the tests, with their calibrations and their own options."""
    import pandas as pd

    from hdxr.methods.registry import METHODS

    rows = [
        {
            "method": method.name,
            "groups": {(1, 2): "1-2", (2, 2): "2"}.get(
                (method.least_groups, method.most_groups or 0), f"{method.least_groups}+"
            ),
            "tests": method.summary,
            "auto": method.auto.description if method.auto else "none: the published one is used",
            "published": method.published.description if method.published else "none",
            "options": " ".join(f"{name}={value}" for name, value in vars(method.options()).items()),
        }
        for method in METHODS.values()
    ]
    display.show_table(pd.DataFrame(rows), shrink=["tests", "auto", "published", "options"], wrap=True)
