"""The whole command beside an R script that reads the same files and runs camera: python -m tests.benchmarks.command"""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

from tests.benchmarks.measure import reference_data, show

REPEATS = 5

CAMERA = """
suppressMessages(library(limma)); at <- function(name) file.path(commandArgs(TRUE), name)
x <- as.matrix(read.delim(at("expression.tsv.gz"), row.names = 1, check.names = FALSE))
samples <- read.delim(at("samples.tsv"), colClasses = "character")
samples <- samples[samples$lineage == "B" & samples$subtype %in% c("BCR/ABL", "NEG"), ]
map <- read.delim(at("probe_genes.tsv"), colClasses = "character")
lines <- unlist(lapply(at(sprintf("go_%s.gmt.gz", c("bp", "cc", "mf"))), readLines))
lines <- strsplit(lines, intToUtf8(9), fixed = TRUE)
sets <- setNames(lapply(lines, function(cells) cells[-(1:2)]), sapply(lines, function(cells) cells[1]))
index <- ids2indices(sets, map$symbol[match(rownames(x), map[[1]])])
write.csv(camera(x[, samples[[1]]], index[lengths(index) >= 20], model.matrix(~ samples$subtype)), "camera.csv")
"""


def hdxr_command(folder, method):
    sets = [part for name in ("bp", "cc", "mf") for part in ("--gene-sets", folder / f"go_{name}.gmt.gz")]
    files = ["--samples", folder / "samples.tsv", "--feature-map", folder / "probe_genes.tsv", *sets]
    options = f"--select lineage=B --group subtype --levels BCR/ABL,NEG --min-size 20 --method {method} --out hdxr.csv"
    return [sys.executable, "-m", "hdxr", "test", folder / "expression.tsv.gz", *files, *options.split()]


def seconds(command, scratch, cache):
    """`cache` names the folder of compiled kernels. Python's own byte code is kept, as after an install."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": f"{scratch}/{cache}", "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run(command, cwd=scratch, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    folder, methods = reference_data().resolve() / "leukemia", ("chen_qin", "enrichment")
    commands = {method: hdxr_command(folder, method) for method in methods}
    commands["R"] = ["Rscript", "-e", CAMERA, folder]
    with tempfile.TemporaryDirectory() as scratch:
        first = {name: seconds(command, scratch, name) for name, command in commands.items()}
        turns = [{name: seconds(command, scratch, name) for name, command in commands.items()} for _ in range(REPEATS)]
    later = {name: median(turn[name] for turn in turns) for name in commands}
    rows = [(name, later[name], later[name] / later["R"], first[name], first[name] / later[name]) for name in commands]
    show(["Command", "Seconds", "Over R", "First run", "Over a later one"], rows)


if __name__ == "__main__":
    main()
