"""Write docs/validation.md: the papers' tables beside hdxr's. It takes about ten minutes on two cores."""

import argparse
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from dask.system import CPU_COUNT

import hdxr
from tests.benchmarks.validation import calcium, leukemia, traces
from tests.benchmarks.validation.markdown import blocks
from tests.benchmarks.validation.page import page
from tests.benchmarks.validation.runner import STUDIES, simulate_table


def real_data_sections(scale: float, cache: Path | None) -> dict[str, str]:
    """Each paper's analysis of a real study."""
    folder = os.environ.get("HDXR_REFERENCE_DATA")

    def kept(name: str, write: Callable[[], str]) -> str:
        if cache is None:
            return write()
        if not (file := cache / f"{name}.md").exists():
            file.write_text(write(), encoding="utf-8")
        return file.read_text(encoding="utf-8")

    return {
        "Chang et al. (2017)": kept("chang", leukemia.chang_section),
        "Chen and Qin (2010)": kept(
            f"chen_qin-{scale}", lambda: blocks(traces.section(scale), leukemia.chen_qin_section(scale))
        ),
        "Gregory et al. (2015)": kept(f"calcium-{bool(folder)}", lambda: calcium.section(folder)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks.validation", description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the replicates by this (default: 1)")
    parser.add_argument("--workers", type=int, default=CPU_COUNT, help="processes (default: one for each core)")
    parser.add_argument("--cache", type=Path, help="keep finished work in this folder; empty it when hdxr changes")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[3] / "docs" / "validation.md")
    arguments = parser.parse_args()
    if not (arguments.scale > 0 and arguments.workers > 0):
        parser.error("--scale and --workers must be above 0")
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)

    started, results = time.monotonic(), {}
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        for name, study in STUDIES.items():
            results[name] = simulate_table(study, arguments.scale, pool, arguments.cache)
            print(f"{time.monotonic() - started:5.0f} s  {name}", flush=True)
    real_data = real_data_sections(arguments.scale, arguments.cache)
    machine = f"Every draw is seeded. These figures are from hdxr {hdxr.__version__} on {platform.machine()}."
    arguments.out.write_text(page(results, real_data, arguments.scale, machine), encoding="utf-8")
    print(f"{time.monotonic() - started:5.0f} s  wrote {arguments.out}")


if __name__ == "__main__":
    main()
