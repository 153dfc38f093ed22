"""How long a report of 30,000 sets takes to open in Chromium: python -m tests.benchmarks.report"""

import tempfile
from pathlib import Path

import numpy as np

import hdxr
from tests.benchmarks.measure import best_time, show, whole_leukemia
from tests.report.test_browser import chromium


def main():
    ds = whole_leukemia()
    ds = ds.isel(set=np.arange(30_000) % ds.sizes["set"])
    ds = ds.assign_coords(set=[f"{name} {number}" for number, name in enumerate(ds.set.values)])
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder, "report.html")
        hdxr.write_report(hdxr.test_sets(ds, "enrichment"), path, data=ds)
        seconds = best_time(lambda: browser.get(path.as_uri()), 3)
        assert browser.find_element("css selector", "#table .count").text == "1 to 25 of 30,000"
        show(["Megabytes", "Seconds to open"], [(path.stat().st_size / 1e6, seconds)])


if __name__ == "__main__":
    main()
