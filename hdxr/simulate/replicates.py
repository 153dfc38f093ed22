"""The work of one task in a study: draw replicates and test them."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdxr import stats
from hdxr.errors import InputError, recorded_warnings
from hdxr.kernels.arrays import Floats
from hdxr.kernels.runtime.threads import single_threaded_blas
from hdxr.simulate.model import Model


@dataclass(frozen=True, eq=False)
class Variant:
    """A method with its options."""

    name: str
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        if self.options.keys() & {"seed", "refine"}:
            raise InputError(f"A study sets each test's seed and refine. Remove them from the options of {self.name}.")

    def __str__(self) -> str:
        shown = (f"{option}={reprlib.repr(value)}" for option, value in self.options.items())
        return f"{self.name}({', '.join(shown)})"

    def pvalue(self, groups: Sequence[Floats], seed: int) -> float:
        with single_threaded_blas():
            return float(stats.run(self.name, *groups, seed=seed, refine=False, **self.options).pvalue)


def check_variant(variant: Variant, model: Model) -> None:
    """Raise the error of a method that cannot run on a model at all, before any work is sent out.

    Bad options and a degenerate draw raise the same InputError. On plain normal data of the model's shape, only the
    first can be the cause.
    """
    rng = np.random.default_rng(0)
    variant.pvalue([rng.standard_normal((round(size), model.means.shape[1])) for size in model.sizes], seed=0)


def pvalues(model: Model, variants: Sequence[Variant], replicates: range, seed: int) -> Floats:
    """P-values, variants x replicates, NaN where a test is undefined."""
    result = np.empty((len(variants), len(replicates)))
    # `check_variant` has warned of the design, and a study is there to measure what single replicates would warn of.
    with single_threaded_blas(), recorded_warnings(silent=True):
        for column, replicate in enumerate(replicates):
            # Keyed by the replicate's number, so that it is the same in whichever batch it falls.
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(replicate,)))
            test_seed = int(rng.integers(2**63))
            groups = model.draw(rng)
            for row, variant in enumerate(variants):
                try:
                    result[row, column] = variant.pvalue(groups, test_seed)
                except InputError:
                    result[row, column] = np.nan
    return result
