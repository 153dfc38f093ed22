"""Bytes that a web server and an S3 server send for one run: python -m tests.benchmarks.remote [--without-cache]

The study has 400 samples and 200,000 probes, in 300 scattered sets. It is tested with default options on two workers
of 1.5 GB. The servers count every byte of their answers' bodies, labels and metadata included.
"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import hdxr
from hdxr.system.urls import Url
from tests import servers
from tests.benchmarks.measure import cluster, show, worker_state
from tests.benchmarks.scattered import write_store

STUDY = (400, 10_000, 20, 300, 100, 0.25)


def run(store, **at):
    with cluster(2, "1.5GB") as client:
        result = hdxr.test_sets(hdxr.open_dataset(store, **at), group="shifted").compute()
        return result, sum(state.spilled for state in client.run(worker_state).values())


def main():
    with (
        tempfile.TemporaryDirectory() as folder,
        servers.web_server(folder) as (web, web_sent),
        servers.s3_server(share=0) as (address, s3),
    ):
        write_store(path := Path(folder, "s.zarr"), *STUDY)
        files = [file for file in path.rglob("*") if file.is_file()]
        size, options = sum(file.stat().st_size for file in files), servers.options(address)
        for file in files:
            Url(f"s3://{servers.BUCKET}/{file.relative_to(folder)}", options).write_bytes(file.read_bytes())
        expected = run(path)[0]
        places = [
            ("HTTP", f"{web}/s.zarr", None, web_sent),
            ("S3", f"s3://{servers.BUCKET}/s.zarr", options, s3.sent),
        ]

        def rows():
            for limit in ("", "0") if "--without-cache" in sys.argv else ("",):
                os.environ["HDXR_CACHE_LIMIT"] = limit
                for name, url, storage_options, sent in places:
                    sent.clear()
                    result, spilled = run(url, storage_options=storage_options)
                    same = np.array_equal(result.pvalue, expected.pvalue)
                    yield name, limit or "default", f"{sent.total() / 1e6:.0f}", sent.total() / size, spilled, same

        print(f"The store has {size / 1e6:.0f} MB; {float((expected.qvalue <= 0.05).mean()):.0%} have q <= 0.05.")
        show(["Server", "Cache limit", "Sent (MB)", "Times the store", "Spilled", "P-values as from disk"], rows())


if __name__ == "__main__":
    main()
