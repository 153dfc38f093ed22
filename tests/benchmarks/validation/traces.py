"""Chen and Qin's Tables 3 and 5: how near the estimated variances come to the true ones."""

import numpy as np

from hdxr import simulate
from hdxr.kernels.traces.estimators import leave_out_traces
from tests.benchmarks.validation.markdown import blocks, paragraph, table

#: p, n, innovations, dependence; then as printed: NEW, BS, and the true trace.
_TABLE_3 = [
    (500, 124, "normal", "two", "1.03 (0.015)", "1.39 (0.016)", 3102),
    (500, 124, "normal", "full", "1.008 (0.00279)", "1.17 (0.0032)", 35911),
    (500, 124, "gamma", "two", "1.03 (0.006)", "1.10 (0.007)", 14227),
    (500, 124, "gamma", "full", "1.108 (0.0019)", "1.248 (0.0017)", 152248),
    (1000, 138, "normal", "two", "0.986 (0.0138)", "1.253 (0.0136)", 6563),
    (1000, 138, "normal", "full", "0.995 (0.0026)", "1.072 (0.0033)", 76563),
    (1000, 138, "gamma", "two", "1.048 (0.005)", "1.138 (0.006)", 32104),
    (1000, 138, "gamma", "full", "1.088 (0.00097)", "1.231 (0.0013)", 325879),
]

#: By samples in each group: the true variance and the four ratios. A dash could not be read in the copy at hand.
_TABLE_5 = {
    10: ("84.4", "-", "1.005 (0.0116)", "-", "-"),
    20: ("20.5", "-", "1.000 (0.0028)", "-", "-"),
    30: ("9.0", "0.996 (0.0013)", "0.998 (0.0013)", "1.004 (0.0014)", "0.999 (0.0013)"),
}
_SIGNALS = [(0.25, 6), (0.25, 22), (0.15, 11), (0.15, 44)]


def _estimates(groups: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """The leave-out traces, and Bai and Saranadasa's pooled one."""
    means, n = [group.mean(axis=0) for group in groups], len(groups[0])
    residuals = np.vstack([group - mean for group, mean in zip(groups, means, strict=True)])
    gram, df = residuals @ residuals.T, 2 * n - 2
    inner = np.square(gram).reshape(2, n, 2, n).sum(axis=(1, 3))
    along = np.r_[residuals[:n] @ means[0], residuals[n:] @ means[1]]
    pooled = (inner.sum() - gram.trace() ** 2 / df) / ((df - 1) * (df + 2))
    return leave_out_traces(inner, gram.diagonal().copy(), along, np.array([0, n, 2 * n])), pooled


def _spread(ratios: np.ndarray) -> str:
    return f"{np.mean(ratios):.3f} ({np.std(ratios):.3f})"


def _table_3(replicates: int) -> str:
    rows = []
    for p, n, innovations, dependence, new, pooled, trace in _TABLE_3:
        shape = {"n_first": n // 2, "n_second": n // 2, "n_features": p}
        model = simulate.chen_qin_moving_average(dependence=dependence, innovations=innovations, **shape)
        true = np.square(model.covariances()[0]).sum()
        found = np.array([(own[0, 0], bs) for own, bs in map(_estimates, map(model.draw, range(replicates)))]) / true
        cells = f"{new} / {_spread(found[:, 0])}", f"{pooled} / {_spread(found[:, 1])}", f"{trace:,} / {true:,.0f}"
        rows.append((p, n, innovations, dependence, *cells))
    text = f"""Mean (standard deviation) of the estimated over the true tr(Σ²), in {replicates} replicates. Both
        estimators are unbiased for normal data, so the paper's ratios of up to 1.39 for BS cannot be right. Its true
        traces should double with p, and grow by 2.12 and 2.26; they are also far from those of its printed weights."""
    head = ["p", "n", "innovations", "dependence", "NEW", "BS", "tr(Σ²)"]
    return blocks("### Table 3: estimates of the trace", paragraph(text), table(head, rows))


def _table_5(replicates: int) -> str:
    rows = []
    for n, (variance, *printed) in _TABLE_5.items():
        weights, cells = 2 / (n * n - n * np.eye(2)), []
        for (epsilon, q), theirs in zip(_SIGNALS, printed, strict=True):
            model = simulate.chen_qin_sparse(n_first=n, n_second=n, signal=epsilon, n_signals=q)
            found = [(weights * _estimates(model.draw(n * 10**6 + q * 10**4 + i))[0]).sum() for i in range(replicates)]
            cells.append(f"{theirs} / {_spread(np.array(found) / (1000 * weights.sum()))}")
        rows.append((n, f"{variance} / {1000 * weights.sum():.1f}", *cells))
    text = f"""Mean (standard deviation) of the estimated over the true variance of Tₙ in the sparse model, in
        {replicates} replicates. The paper's brackets are about the squares of hdxr's, so they seem to be variances. A
        dash could not be read in the copy of the paper at hand."""
    head = ["n", "true variance", *(f"ε {epsilon}, q {q}" for epsilon, q in _SIGNALS)]
    return blocks("### Table 5: estimates of the variance", paragraph(text), table(head, rows))


def section(scale: float) -> str:
    replicates = max(2, round(200 * scale))
    return blocks(_table_3(replicates), _table_5(replicates))
