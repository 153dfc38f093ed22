"""Rotation: python -m tests.benchmarks.small_studies [studies levels power exact speed]

Power and speed need R with limma and statmod.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy import linalg

import hdxr
from tests.benchmarks import count_studies
from tests.benchmarks.levels import repeat
from tests.benchmarks.measure import best_time, show, whole_leukemia
from tests.benchmarks.null_splits import STUDIES, both_levels, planted, prepared, pvalues, shares_below, split
from tests.benchmarks.peers import limma

METHODS = ["chen_qin", "max_t", "gct", "omnibus"]
PEERS = ["fry, mixed", "mroast, mixed", "mroast, mixed msq"]
DESIGNS = {"2 v 2": (2, 2), "3 v 3": (3, 3), "5 v 5": (5, 5), "3 v 10": (3, 10), "3 pairs": (3, 3)}


def studies():
    interferon = hdxr.preprocess.select_samples(count_studies.interferon(), time="24h")
    cases = {
        "interferon": (interferon, {"group": "treatment", "levels": ["IFNL", "Mock"]}, None),
        "airway": (count_studies.airway(), {"group": "dex"}, "celltype"),
    }
    for name, (ds, groups, pairs) in cases.items():
        result = hdxr.test_sets(hdxr.preprocess.normalize_counts(ds, **groups), METHODS, pairs=pairs, **groups)
        alpha = result.qvalue.sel(set="HALLMARK_INTERFERON_ALPHA_RESPONSE").values
        distinct = [len(set(row)) for row in result.pvalue.values]
        rows = zip(METHODS, (result.qvalue <= 0.05).sum("set").values, distinct, alpha, strict=True)
        show([name, "Sets with q <= 0.05", "Distinct p-values", "q of interferon alpha"], rows)


def one_null(name, design, rng):
    pairs = "subject" if "pairs" in design else None
    return shares_below(pvalues(split(name, DESIGNS[design], rng), METHODS, rng, pairs=pairs, resamples=511))


def levels():
    def rows():
        for name in STUDIES:
            for design in DESIGNS:
                shares = repeat(partial(one_null, name, design), 300)
                yield name, design, *(both_levels(shares[:, m]) for m in range(len(METHODS)))

    show(["At 5% / 0.1%", "Design", *(f"`{method}`" for method in METHODS)], rows())


def everyone(ds, rng):
    theirs = [found for found, _ in limma(ds, PEERS).values()]
    return np.vstack([pvalues(ds, METHODS, rng, resamples=999, refine=False), theirs])


def one_study(name, rng):
    """Everyone's p-values on a null split, and on the sets with a signal: planted, or for yeast also the real one."""
    ds = split(name, (3, 3), rng)
    signal, chosen = planted(ds, rng, 1.5, either_way=True, n_sets=8)
    found = {"null": everyone(ds, rng), "planted": everyone(signal.isel(set=chosen), rng)}
    if name == "yeast":
        whole = count_studies.yeast().sel(set=ds.set.values[::4])
        groups = [
            rng.choice(np.flatnonzero((whole.strain == s) & ~whole.bad), 3, False) for s in np.unique(whole.strain)
        ]
        subset = whole.isel(sample=np.concatenate(groups)).assign_coords(group=("sample", np.repeat([0, 1], 3)))
        found["wild type against snf2"] = everyone(prepared(subset, counts=True), rng)
    return found


def power():
    def rows():
        for name in STUDIES:
            found = repeat(partial(one_study, name), 40)
            pooled = {case: np.hstack([study[case] for study in found]) for case in found[0]}
            null = pooled.pop("null")
            yield name, "null, at a nominal 5%", *(f"{100 * share:.1f}" for share in (null <= 0.05).mean(axis=1))
            for level in (0.05, 0.01):  # each test rejects at the p-value that gives it this level on the null splits
                cuts = np.nanquantile(null, level, axis=1, keepdims=True)
                for case, own in pooled.items():
                    yield (
                        name,
                        f"{case}, at a real {level:.0%}",
                        *(f"{100 * s:.1f}" for s in (own <= cuts).mean(axis=1)),
                    )

    show(["3 v 3", "Rejected (%)", *(f"`{method}`" for method in METHODS), *PEERS], rows())


def exact(n_draws=10_000_000):
    """Rotate each set's coordinates by brute force. The signal grows from set to set, to cover the p-values."""
    rng, rows = np.random.default_rng(0), []
    for sizes in ((2, 2), (3, 3), (5, 5), (10, 10)):
        ds, n = split("NEG", sizes, rng).isel(set=slice(None, None, 4)), sum(sizes)
        basis, pairs = linalg.qr(np.c_[np.ones(n), ds.group.values])[0][:, 1:], []
        for size in np.geomspace(0.3, 40 if n == 4 else 8, 8):
            moved = ds + size * (ds.group == 0) * ds.X.std("sample")
            y, found = basis.T @ moved.X.values, hdxr.test_sets(moved, calibration="rotation").pvalue.values[0]
            members = hdxr.membership(moved).toarray()
            pairs += [(p, y[:, own] @ y[:, own].T) for p, own in zip(found, members, strict=True) if p >= 1e-4]
        pairs = sorted(pairs, key=lambda pair: pair[0])
        pairs = [pairs[i] for i in np.unique(np.geomspace(1, len(pairs), 24).astype(int) - 1)]
        counts = np.zeros(len(pairs))
        for _ in range(n_draws // 100_000):
            u = rng.standard_normal((100_000, n - 1))
            lengths = np.einsum("ij,ij->i", u, u)
            counts += [np.count_nonzero(np.einsum("ij,ij->i", u @ g, u) >= g[0, 0] * lengths) for _, g in pairs]
        errors = np.array([p for p, _ in pairs]) / (counts / n_draws) - 1
        rows.append((f"{sizes[0]} v {sizes[1]}", len(pairs), pairs[0][0], f"{abs(errors).max():.1%}"))
    show(["Design", "Sets", "Smallest p", "Largest relative difference"], rows)


def speed():
    ds = whole_leukemia()
    ours, (_, theirs) = best_time(lambda: hdxr.test_sets(ds, calibration="rotation"), 3), limma(ds, ["fry"])["fry"]
    show(["6,198 sets", "Seconds", "Ratio"], [("`chen_qin` by rotation", ours, ""), ("`fry`", theirs, theirs / ours)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    parts = {part.__name__: part for part in (studies, levels, power, exact, speed)}
    for name in sys.argv[1:] or parts:
        parts[name]()
