"""Passes over all features, for what a test needs to know of the study before it looks at a set."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from hdxr.engine import plan
from hdxr.engine.builder import Builder
from hdxr.engine.packing import Packed
from hdxr.engine.readers import BatchLoader, Reader
from hdxr.inference.batches.set_batch import SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.calibrations import Competitive, Share
from hdxr.inference.features.background import Background, Moments
from hdxr.inference.method import Test
from hdxr.kernels.arrays import Ints


def add_moments(builder: Builder) -> TaskRef:
    """Add the tasks that give every feature's `Moments`."""
    return builder.add("join-moments", _joined, *_add_pass(builder, "moments", SetBatch.moments))


def add_background(builder: Builder, tests: Sequence[Test], genes: Ints | None) -> None:
    """From here on, give every batch the `Background` that these tests need. `genes` numbers the features' genes."""
    if not any(test.procedure.rotates for test in tests):
        return
    packed = None if genes is None else Packed(genes)
    builder.loader = builder.add("fit-background", _with_background, builder.loader, add_moments(builder), packed)
    if summarizing := [test for test in tests if isinstance(test.procedure, Competitive)]:
        shares = _add_pass(builder, "summarize-background", _shares, summarizing)
        builder.loader = builder.add("sum-background", _with_summaries, builder.loader, summarizing, *shares)


def _add_pass(builder: Builder, step: str, look: Callable[..., Any], *args: Any) -> Iterator[TaskRef]:
    width = plan.batch_width(builder.design, builder.resources)
    for run in builder.runs(np.arange(builder.source.starts[-1])):
        yield builder.add(step, _look_at_run, builder.loader, builder.reader(run), Packed(run), width, look, *args)


def _look_at_run(
    loader: BatchLoader, reader: Reader, columns: Packed, width: int, look: Callable[..., Any], *args: Any
) -> list[Any]:
    return [look(tile, *args) for tile, _ in loader.tiles(reader, Sets.one(columns.unpack()), width)]


def _joined(*runs: list[Moments]) -> Moments:
    return Moments(*map(np.concatenate, zip(*(tile for run in runs for tile in run), strict=True)))


def _with_background(loader: BatchLoader, moments: Moments, genes: Packed | None) -> BatchLoader:
    return replace(loader, background=Background.fit(moments, loader.design, genes.unpack() if genes else None))


def _shares(tile: SetBatch, tests: Sequence[Test]) -> list[Share]:
    return [test.procedure.share(test.view(tile), test) for test in tests if isinstance(test.procedure, Competitive)]


def _with_summaries(loader: BatchLoader, tests: Sequence[Test], *runs: list[list[Share]]) -> BatchLoader:
    background, summaries = loader.background, {}
    assert background is not None
    for number, test in enumerate(tests):
        assert isinstance(test.procedure, Competitive)
        scores, sums = zip(*(tile[number] for run in runs for tile in run), strict=True)
        summaries[test.method.name] = test.procedure.summarize(
            np.concatenate(scores), np.sum(sums, axis=0), background.gene_of, background.weights
        )
    return replace(loader, background=replace(background, summaries=summaries))
