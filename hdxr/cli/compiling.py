"""`hdxr compile`."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import hdxr
from hdxr.errors import HdxrWarning

_TESTS = ["chen_qin", "max_diff", "max_t", "gct", "omnibus", "guo_mean", "enrichment", "enrichment_mixed"]


def compile() -> None:
    """Compile the kernels of the usual runs now, for a container or a shared install.

    Run it as the owner of the installation, on the kind of processor that will use it. Users who can only read the
    installation then start at once. Anything else is compiled when first needed.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HdxrWarning)
        for name, run in _rehearsals():
            print(f"Compiling for {name}.", flush=True)
            run()


def _rehearsals() -> Iterator[tuple[str, Callable[[], Any]]]:
    """Numba compiles for the types that it meets, so small studies stand for real ones."""
    import numpy as np

    rng = np.random.default_rng(0)
    nested = {f"S{s}": [f"G{j}" for j in range(s % 7, 12 + s)] for s in range(0, 3000, 8)}
    scattered = {f"S{s}": [f"G{j}" for j in range(s, 3100, 25 + s)] for s in range(40)}

    def study(n: int, dtype: type, sets: dict[str, list[str]] = nested, counts: bool = False) -> Any:
        x: Any = rng.normal(size=(2 * n, 3100))
        x[:n, :3] += 4
        x = rng.poisson(np.exp(4 + x / 4)) if counts else x
        ds = hdxr.from_arrays(x.astype(dtype), features=[f"G{j}" for j in range(x.shape[1])], gene_sets=sets)
        return ds.assign_coords(group=("sample", np.repeat(["a", "b"], n)), pair=("sample", np.tile(np.arange(n), 2)))

    def test(ds: Any, **options: Any) -> None:
        hdxr.test_sets(ds, **options).compute()
        hdxr.group_sets(ds, hdxr.test_sets(ds.isel(set=[0, 1, 20]), _TESTS, **options).compute(), method="chen_qin")
        hdxr.test_features(ds).compute()

    for dtype in (np.float64, np.float32):
        yield f"gene sets in {dtype.__name__}", partial(test, study(20, dtype))
    yield "pairs", partial(test, study(20, float), pairs="pair")
    yield "counts", partial(test, study(3, float, counts=True), counts=True)
    yield "covariances", lambda: hdxr.test_sets(study(20, float).isel(set=[0, 20]), "guo_cov", resamples=99)
    large = study(300, np.float32, scattered).chunk(feature=500)
    yield "studies larger than memory", partial(test, large, memory_limit="16MB")
    yield "loci", lambda: hdxr.loci(hdxr.simulate.copy_number(), resamples=999)
    yield "segments", lambda: hdxr.segments(hdxr.simulate.copy_number())
