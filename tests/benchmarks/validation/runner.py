"""Simulate every table on a pool of processes: the tests are too small for threads to get past the GIL."""

import hashlib
import warnings
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np

from tests.benchmarks.validation import chang, chen_qin, gregory, guo
from tests.benchmarks.validation.study import Cell, Study, pvalues

PAPERS = {
    "Chang et al. (2017)": chang.STUDIES,
    "Chen and Qin (2010)": chen_qin.STUDIES,
    "Gregory et al. (2015)": gregory.STUDIES,
    "Guo et al. (2022)": guo.STUDIES,
}
STUDIES = {study.name: study for studies in PAPERS.values() for study in studies}

#: A table's cells: for each row, by column.
Rows = list[dict[str, Cell]]


def simulate_table(study: Study, scale: float, pool: Executor, cache: Path | None) -> Rows:
    """Simulate a table, one row to a task."""
    return list(pool.map(partial(_row, study.name, scale, cache), range(len(study.rows()))))


def _row(name: str, scale: float, cache: Path | None, row: int) -> dict[str, Cell]:
    study = STUDIES[name]
    warnings.filterwarnings("ignore", ".*published zheng_lin")
    if cache is None:
        found = pvalues(study, row, list(study.columns), scale)
    else:
        files = {label: cache / _file_name(study, row, label, scale) for label in study.columns}
        for label, values in pvalues(study, row, [c for c in files if not files[c].exists()], scale).items():
            np.save(files[label], values)
        found = {label: np.load(file) for label, file in files.items()}
    return {label: study.cell(row, label, found[label]) for label in study.columns}


def _file_name(study: Study, row: int, label: str, scale: float) -> str:
    column = study.columns[label]
    key = repr((study.rows()[row][0], column.method, column.options, study.replicates_of(column, scale)))
    return f"{study.name}-{row}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.npy"
