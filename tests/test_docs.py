"""Run the examples of the README and the manual, a page at a time, in a folder with the files that they name.

Python blocks run whole, and of shell blocks the `hdxr` commands. A block after "<!-- not run: why -->" is left out.
"""

import gzip
import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hdxr
from hdxr.cli import app

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- not run: .*? -->\n)?```(python|sh)\n(.*?)```", re.DOTALL)


def examples(page):
    return [(language, code) for skipped, language, code in BLOCK.findall(page.read_text()) if not skipped]


PAGES = [page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))] if examples(page)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("files"), hdxr.datasets.leukemia_files()
    shutil.copytree(source, folder, dirs_exist_ok=True)
    (folder / "expression.tsv").write_bytes(gzip.decompress((source / "expression.tsv.gz").read_bytes()))
    (folder / "go.gmt").write_bytes(gzip.decompress((source / "go_cc.gmt.gz").read_bytes()))
    pd.read_csv(source / "samples.tsv", sep="\t", dtype=str).to_csv(folder / "samples.csv", index=False)

    tumours = hdxr.simulate.copy_number().isel(feature=slice(None, None, 10))
    rows = tumours.X.to_dataframe().reset_index()
    rows["end"] = rows.groupby(["sample", "chromosome"]).position.shift(-1).fillna(rows.position + 1e5).astype(int) - 1
    names = {"sample": "ID", "chromosome": "chrom", "position": "loc.start", "end": "loc.end", "X": "seg.mean"}
    rows[list(names)].rename(columns=names).to_csv(folder / "tumours.seg", sep="\t", index=False)
    histology = tumours.group.to_series().map({"case": "squamous", "control": "adeno"}).rename("histology")
    histology.to_csv(folder / "clinical.tsv", sep="\t")

    rng, genes = np.random.default_rng(0), pd.read_csv(source / "probe_genes.tsv", sep="\t")["symbol"].dropna().unique()
    counts = rng.poisson(rng.gamma(30, rng.lognormal(5, 1, (len(genes), 1)) / 30, (len(genes), 6)))
    pd.DataFrame(counts, genes, list("ABCDEF")).to_csv(folder / "counts.csv")
    design = pd.DataFrame({"sample": list("ABCDEF"), "condition": np.repeat(["treated", "control"], 3)})
    design.to_csv(folder / "design.csv", index=False)
    return folder


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    namespace = {"hdxr": hdxr}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for words in (shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()):
            if words[:1] == ["hdxr"]:
                result = CliRunner().invoke(app, words[1:], catch_exceptions=False)
                assert result.exit_code == 0, result.output
    plt.close("all")


def test_the_api_page_has_every_public_name():
    listed = set(re.findall(r"^::: hdxr\.(?:\S+\.)?(\w+)$", (ROOT / "docs/api.md").read_text(), re.MULTILINE))
    assert set(hdxr.__all__) - {"__version__"} <= listed
