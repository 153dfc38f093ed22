"""`hdxr demo`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import hdxr
from hdxr.cli.analyse import analyse
from hdxr.cli.options import Groups, Inputs, Output, Preparation, Running, Testing, option
from hdxr.errors import InputError
from hdxr.system.atomic import check_writable
from hdxr.system.paths import is_url
from hdxr.system.urls import located

#: Does anything in a set differ, and which sets stand out?
_METHODS = ["chen_qin", "max_diff", "enrichment"]


def demo(
    *,
    out: Annotated[
        Path, option(None, "The folder for leukemia.zarr, results.csv and report.html.", metavar="DIR")
    ] = Path("hdxr-demo"),
    running: Running,
) -> None:
    """Test the Gene Ontology sets of the bundled leukemia study: BCR/ABL against NEG patients."""
    if is_url(out):
        raise InputError(f"Cannot write the demo to {located(out)}. Name a folder on this machine.")
    store = out / "leukemia.zarr"
    for name in ("results.csv", "report.html"):  # before the store is replaced
        check_writable(out / name)
    hdxr.save(hdxr.datasets.leukemia(), store, overwrite=True)
    if not running.quiet:
        print(f"Stored the study as {store}. The first run also compiles the kernels. This is the same as:\n")
        print(f"  hdxr test {store} --group subtype --levels BCR/ABL,NEG --method {','.join(_METHODS)} \\")
        print(f"      --min-size 20 --out {out / 'results.csv'} --report {out / 'report.html'}\n", flush=True)
    analysis = partial(hdxr.test_sets, methods=_METHODS, min_size=20)
    groups, output = Groups("subtype", ["BCR/ABL", "NEG"]), Output(out / "results.csv", out / "report.html", top=6)
    analyse(analysis, [str(store)], Inputs(), groups, Testing(), output, Preparation(), running)
