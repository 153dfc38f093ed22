"""What every analysis on the engine shares: the graph's beginning and end, the look at the data, and the notes."""

import operator
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef

from hdxr.analyses.comparison import Comparison
from hdxr.analyses.data_check import DataCheck, sampled_columns
from hdxr.dataset import variables as v
from hdxr.engine.builder import Builder
from hdxr.engine.checkpoint import Checkpoint
from hdxr.engine.handover import Handover
from hdxr.engine.readers import Held, Reading
from hdxr.engine.resources import Resources
from hdxr.engine.source import Source
from hdxr.inference.method import Test
from hdxr.kernels.arrays import Floats


class Notes:
    """A result's notes. A lazy run adds its warnings to the same list when it meets them."""

    def __init__(self, notes: Iterable[str], warned: Iterable[str]) -> None:
        self.listed = list(notes)
        self.listed += [note for text in dict.fromkeys(warned) if (note := v.WARNING + text) not in self.listed]

    def warn(self, text: str) -> None:
        """Warn, unless that has been done."""
        if v.WARNING + text not in self.listed:
            self.listed.append(v.warning_note(text))


class Run:
    """One call's use of the engine. It is lazy when X is."""

    def __init__(
        self,
        ds: xr.Dataset,
        comparison: Comparison,
        warned: Iterable[str],
        *,
        missing: str,
        mu: Floats | None = None,
        memory_limit: str | int | None = None,
    ) -> None:
        """`warned` is what the call has warned of so far."""
        self.ds, self.x, self.comparison = ds, v.measurements(ds), comparison
        self.lazy = self.x.chunks is not None
        self.notes = Notes([*ds.attrs.get(v.NOTES, []), *comparison.notes], warned)
        resources = Resources.detect(memory_limit)
        mean = mu if mu is None or np.ptp(mu) else float(mu[0])
        self.reading = Reading(comparison.samples, comparison.design, missing, mean)
        self.builder = Builder(Source.of(self.x.data, resources), self.reading, resources)
        self._handover = Handover(self.builder.token) if self.lazy else None

    def keep_in(self, folder: str | os.PathLike[str], identity: Mapping[str, Any]) -> None:
        """Keep finished tasks in a checkpoint, which belongs to the data and to whatever `identity` lists."""
        self.builder.checkpoint = Checkpoint(folder, self.builder.source, identity)

    def checked(self, tables: TaskRef, tests: Sequence[Test]) -> Delayed:
        """End the graph, and look at the data: at once if they are in memory, and otherwise as the run starts."""
        builder, comparison = self.builder, self.comparison
        self.notes.listed += builder.checkpoint.notes() if builder.checkpoint else []
        columns = sampled_columns(comparison.design.n_samples, self.x.shape[1])
        names = self.ds[v.SAMPLE].to_numpy()[comparison.samples]
        check = DataCheck(tests, list(map(str, names)), comparison.levels, columns)
        if self._handover is None:
            for text in check(self.reading, Held([(np.arange(self.x.shape[1]), self.x.data)])):
                self.notes.warn(text)
            return builder.finish(tables)
        found = Task(None, check, builder.reading, builder.reader(columns))
        warned = builder.add("check-data", self._handover.warn, found)
        return builder.finish(builder.add("collect", operator.getitem, List(tables, warned), 0))

    def finished(self, label: Callable[..., Any], *inputs: Any) -> Any:
        """Apply the last step: to computed values at once, or to delayed ones the first time that it is needed."""
        if self._handover is None:
            return label(*inputs)
        return self._handover.once(dask.delayed(label, name="label-results")(*inputs), self.notes.warn)
