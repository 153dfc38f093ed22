"""Power on the covariance of the NEG leukemia patients: python -m tests.benchmarks.power

Each study draws Gaussian groups of 20 and 30. In each of 20 sets, either two features or all of them are shifted, by a
multiple of their own standard deviation with a random sign.
"""

from functools import partial

import numpy as np

import hdxr
from hdxr.labelled.membership import with_sets
from tests.benchmarks.levels import gaussian_like, neg, rejected, repeat
from tests.benchmarks.measure import show

METHODS = ["chen_qin", "gct", "max_diff", "max_t", "omnibus", "srivastava_kubokawa", "higher_criticism", "t_fdr"]
SIGNALS = {"none": (0, 0.0), "sparse": (2, 0.85), "dense": (None, 0.3)}


def one_study(n_shifted, size, spread, rng):
    ds, labels = gaussian_like(neg(123), rng, 50), np.arange(50) >= 20
    members = hdxr.membership(ds)
    # Each set gets copies of its features, so that its shift is its own.
    x = ds.X.values[:, members.indices] * np.where(labels, 1, spread)[:, None]
    deviations = neg(123).X.std("sample").values[members.indices] * np.sqrt((1 + spread**2) / 2)
    for own in np.split(np.arange(members.nnz), members.indptr[1:-1]):
        shifted = rng.permutation(own)[:n_shifted]
        x[:20, shifted] += size * deviations[shifted] * rng.choice([-1, 1], len(shifted))
    apart = type(members)((members.data, np.arange(members.nnz), members.indptr), (members.shape[0], members.nnz))
    return rejected(with_sets(hdxr.from_arrays(x), ds.set.values, apart), rng, labels, METHODS, resamples=255)[:, 0]


def main():
    cases = [(name, spread) for spread in (1, 2) for name in SIGNALS]
    shares = np.array([repeat(partial(one_study, *SIGNALS[name], spread), 200) for name, spread in cases])
    header = [f"{name}, {'equal' if spread == 1 else 'unequal'}" for name, spread in cases]
    show(
        ["Method", *header],
        [(f"`{m}`", *(f"{share:.3f}" for share in shares[..., i].mean(axis=1))) for i, m in enumerate(METHODS)],
    )
    print(f"\nLargest standard error: {shares.std(axis=1).max() / np.sqrt(shares.shape[1]):.3f}")


if __name__ == "__main__":
    main()
