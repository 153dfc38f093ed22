"""How long a report of 30,000 sets and 20,000 genes takes to open in Chromium: python -m tests.benchmarks.report"""

import tempfile
from pathlib import Path

import numpy as np

import hdxr
from hdxr.io.builtin import unpacked
from tests.benchmarks.measure import best_time, show
from tests.report.test_browser import chromium


def main():
    genes = sorted({gene for line in unpacked("go_bp.gmt").splitlines() for gene in line.split("\t")[2:]})
    genes += [f"LOC{number}" for number in range(20_000 - len(genes))]
    x = np.random.default_rng(0).normal(size=(12, 20_000))
    x[:6, ::40] += 2
    ds = hdxr.add_gene_sets(
        hdxr.from_arrays(x, group=np.repeat(["ill", "well"], 6), features=genes), ["go", "reactome"]
    )
    ds = ds.isel(set=np.arange(30_000) % ds.sizes["set"])
    ds = ds.assign_coords(set=[f"{name} {number}" for number, name in enumerate(ds.set.values)])
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder, "report.html")
        hdxr.write_report(hdxr.test_sets(ds, "enrichment"), path, data=ds)
        seconds = best_time(lambda: browser.get(path.as_uri()), 3)
        assert browser.find_element("css selector", "#table .count").text == "1 to 25 of 30,000"
        listing = best_time(browser.find_element("css selector", "#table td.size button").click, 1)
        assert browser.find_elements("css selector", "#genes td.gene")
        show(["Megabytes", "Seconds to open", "To list a set's genes"], [(path.stat().st_size / 1e6, seconds, listing)])


if __name__ == "__main__":
    main()
