"""Two checkouts in turns: python -m tests.benchmarks.against_release OTHER_CHECKOUT [STORE...]

Without stores, these are the leukemia benchmarks. Stores of `scattered` get its five tests on two workers of 1.5 GB.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from tests.benchmarks.measure import show

#: Uses only what every release has.
SCRIPT = """
import json, os, time, warnings, numpy as np, hdxr
warnings.simplefilter("ignore")
folder = os.environ["HDXR_REFERENCE_DATA"] + "/leukemia/"
files = {"samples": folder + "samples.tsv", "feature_map": folder + "probe_genes.tsv"}
sets = [f"{folder}go_{ontology}.gmt.gz" for ontology in ("bp", "cc", "mf")]
whole = hdxr.read(folder + "expression.tsv.gz", gene_sets=sets, **files)
whole = hdxr.preprocess.select_samples(whole, lineage="B", subtype=["BCR/ABL", "NEG"])
large = lambda ds: ds.isel(set=np.flatnonzero(hdxr.membership(ds).sum(axis=1) >= 20))
filtered, whole = large(hdxr.datasets.leukemia()), large(whole)
runs = [("Filtered, 50,000 draws", filtered, "max_diff", {"resamples": 50_000, "refine": False})]
runs += [("Filtered, 9,999 draws", filtered, "chen_qin", {"refine": False})]
runs += [("Filtered, defaults", filtered, m, {}) for m in ("max_diff", "chen_qin", "gct", "max_t")]
every = ("max_diff", "max_diff_screened", "max_t_screened", "max_t", "gct", "chen_qin", "omnibus")
runs += [("All probes, 9,999 draws", whole, m, {"refine": False}) for m in every]
runs += [("Every fifth set of those", whole.isel(set=slice(None, None, 5)), "guo_cov", {"refine": False})]
times = []
for name, ds, method, options in runs:
    hdxr.test_sets(ds.isel(set=slice(40)), method, group="subtype", **options)
    seconds = []
    while sum(seconds) < 1.5:
        start = time.perf_counter()
        hdxr.test_sets(ds, method, group="subtype", **options)
        seconds.append(time.perf_counter() - start)
    times.append((name, method, min(seconds)))
print(json.dumps(times))
"""

#: Each checkout's own benchmarks start its workers.
STORE_SCRIPT = """
import json, sys, warnings, hdxr
from tests.benchmarks import measure, scattered
warnings.simplefilter("ignore")
times = []
with measure.cluster(2, "1.5GB"):
    for store in sys.argv[1:]:
        ds = hdxr.open_dataset(store)
        small = ds.isel(feature=slice(2**24 // ds.sizes["sample"]), set=slice(30))
        scattered.timed(small, scattered.METHODS, group="shifted", memory_limit="100MB", resamples=1280)
        times.append((store.split("/")[-1], "all five", scattered.timed(ds, scattered.METHODS, group="shifted")[0]))
print(json.dumps(times))
"""


def timed(checkout, stores):
    environment, script = {**os.environ, "PYTHONPATH": str(checkout)}, STORE_SCRIPT if stores else SCRIPT
    return json.loads(subprocess.check_output([sys.executable, "-c", script, *stores], cwd=checkout, env=environment))


if __name__ == "__main__":
    checkouts, stores = (Path(sys.argv[1]), Path(__file__).parents[2]), [Path(name).resolve() for name in sys.argv[2:]]
    turns = [[timed(checkout, stores) for checkout in checkouts] for _ in range(1 if stores else 2)]
    theirs, ours = np.min([[[row[2] for row in rows] for rows in turn] for turn in turns], axis=0)
    rows = [
        (name, f"`{m}`", a, b, f"{b / a:.2f}") for (name, m, _), a, b in zip(turns[0][0], theirs, ours, strict=True)
    ]
    show(["Run", "Method", "The other (s)", "This (s)", "Ratio"], rows)
