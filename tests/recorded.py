"""A wide range of designs, and what a release computed for each.

To record a release: PYTHONPATH=ITS_CHECKOUT python tests/recorded.py tests/releases/VERSION.json.gz
"""

import gzip
import json
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import hdxr

METHODS = ["chen_qin", "max_t", "max_diff", "guo_mean", "enrichment"]
OF_SEVERAL = ["guo_mean", "enrichment_mixed"]
OF_PAIRS = {"pairs": "patient"}

#: Each design's patients, and its arguments. With 6 patients the tests rotate, and with 16 they permute.
DESIGNS = {
    "groups": (16, {}),
    "few samples": (4, {}),
    "unequal and few": (4, {"group": "uneven"}),
    "unequal and few in batches": (6, {"group": "uneven", "covariates": "batch", "calibration": "rotation"}),
    "one sample": (16, {"levels": ["treated"], "mu": 8}),
    "three groups": (16, {"group": "dose"}),
    "pairs": (16, OF_PAIRS),
    "few pairs": (6, OF_PAIRS),
    "pairs and a number": (16, {**OF_PAIRS, "covariates": "purity"}),
    "few pairs and a number": (6, {**OF_PAIRS, "covariates": "purity"}),
    "a batch": (16, {"covariates": "batch"}),
    "crossed covariates": (16, {"covariates": ["batch", "sex"]}),
    "a batch and a number": (16, {"covariates": ["batch", "age"]}),
    "three groups and a batch": (16, {"group": "dose", "covariates": "batch"}),
    "added factors": (16, {"formula": "~ batch + sex + group", "term": "group"}),
    "patients as a term": (16, {"formula": "~ patient + group", "term": "group"}),
    "few patients as a term": (6, {"formula": "~ patient + group", "term": "group"}),
    "one term and covariates": (16, {"formula": "~ group", "covariates": ["batch", "sex"]}),
    "a slope": (16, {"formula": "~ batch + age", "term": "age"}),
    "a slope and a covariate": (16, {"formula": "~ age", "covariates": "sex"}),
    "an interaction": (16, {"formula": "~ sex * group", "term": "sex:group", "control": "control"}),
    "a main effect": (16, {"formula": "~ sex * group", "term": "group"}),
    "a curve": (16, {"formula": "~ poly(age, 2)"}),
    "survival": (16, {"survival": ["days", "died"]}),
    "adjusted survival": (16, {"survival": ["days", "died"], "covariates": ["age", "sex"]}),
    "survival of subjects": (16, {"survival": ["days", "died"], "subject": "patient"}),
    "subjects between groups": (16, {"group": "sex", "subject": "patient"}),
    "subjects in batches": (16, {"group": "sex", "subject": "patient", "covariates": "batch"}),
    "subjects within groups": (16, {"subject": "patient"}),
    "subjects and a number": (16, {"subject": "patient", "covariates": "purity"}),
    "subjects' changes": (16, {"formula": "~ sex * group + (1|patient)", "term": "sex:group"}),
    "subjects' slopes": (16, {"formula": "~ purity", "subject": "patient"}),
    "three visits": (16, {"group": "visit", "subject": "family"}),
    "three matched groups": (15, {"group": "visit", "pairs": "family"}),
    "counts": (16, {"counts": True}),
    "few counts": (4, {"counts": True}),
    "counts in pairs": (6, {"counts": True, **OF_PAIRS}),
    "counts in batches": (16, {"counts": True, "covariates": ["batch", "age"]}),
    "counts of subjects": (16, {"counts": True, "subject": "patient", "covariates": "lane"}),
    "counts and an interaction": (16, {"counts": True, "formula": "~ batch + sex * group", "term": "sex:group"}),
    "counts and survival": (16, {"counts": True, "survival": ["days", "died"]}),
    "a control": (6, {"group": "dose", "control": "none"}),
    "a control and counts": (6, {"group": "dose", "control": "none", "counts": True}),
    "a control in matched groups": (6, {"group": "visit", "control": "v0", "pairs": "family"}),
    "a control in batches": (8, {"group": "four", "control": "a", "covariates": "half", "counts": True}),
    "weighted contrasts": (16, {"group": "dose", "contrasts": "(low + high) / 2 - none", "covariates": "batch"}),
    "few weighted contrasts": (6, {"group": "four", "contrasts": "(a + b) / 2 - c"}),
    "weighted contrasts of pairs": (15, {"group": "visit", "contrasts": "(v1 + v2) / 2 - v0", "pairs": "family"}),
    "contrasts of a term": (16, {"formula": "~ batch + dose", "term": "dose", "contrasts": "pairwise"}),
    "strata": (16, {"by": "sex", "covariates": "age"}),
}
OF_MORE_COLUMNS = ("three groups", "three groups and a batch", "a curve", "three visits", "three matched groups")


@cache
def study(n_patients, counts=False, n_features=120):
    """Two samples from each patient, with an annotation for every kind of design."""
    rng, n = np.random.default_rng(n_patients), 2 * n_patients
    patient, number = np.arange(n) // 2, np.arange(n)
    annotations = {
        "patient": [f"p{p}" for p in patient],
        "batch": np.array(["x", "y"])[patient // 2 % 2],
        "sex": np.array(["f", "m"])[patient % 2],
        "age": rng.normal(50, 10, n_patients).round(1)[patient],
        "purity": rng.random(n).round(3),
        "lane": rng.choice(["l1", "l2"], n),
        "dose": np.array(["none", "low", "high"])[number % 3],
        "visit": [f"v{i % 3}" for i in number],
        "family": [f"f{i // 3}" for i in number],
        "four": np.array(list("abcd"))[number % 4],
        "half": np.where(number < n / 2, "first", "second"),
        "uneven": np.where(number % 3 == 0, "few", "many"),
        "days": rng.exponential(100, n_patients).round()[patient],
        "died": (patient % 4 > 0) * 1,
    }
    x = 8 + rng.normal(0, 0.5, (n, n_features)) + rng.normal(0, 0.3, (n_patients, n_features))[patient]
    x[1::2, :8] += 0.5
    features = [f"g{j}" for j in range(n_features)]
    return hdxr.from_arrays(
        rng.poisson(2**x * rng.uniform(0.5, 2, (n, 1))) if counts else x,
        group=["control", "treated"] * n_patients,
        samples=[f"s{i}" for i in number],
        features=features,
        annotations=annotations,
        gene_sets={f"set{s}": features[10 * s : 10 * s + 15] for s in range(6)},
    )


def computed(name, folder):
    """The numbers of sets and of features, and the hashes by which a checkpoint knows its run."""
    n_patients, design = DESIGNS[name]
    ds, methods = study(n_patients, design.get("counts", False)), OF_SEVERAL if name in OF_MORE_COLUMNS else METHODS
    methods = [method for method in methods if method != "guo_mean" or "mu" not in design]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hdxr.HdxrWarning)
        sets = hdxr.test_sets(ds, methods, resamples=255, refine=False, checkpoint=folder, **design)
        features = hdxr.test_features(ds, **{key: value for key, value in design.items() if key != "calibration"})
    found = {f"sets {key}": sets[key] for key in ("statistic", "pvalue", "effect", "mean_difference")}
    found |= {f"features {key}": features[key][..., :20] for key in ("statistic", "pvalue", "difference")}
    numbers = {key: [float(f"{value:.9g}") for value in values.values.ravel()] for key, values in found.items()}
    of_pvalues = sets["method"].broadcast_like(sets["pvalue"]).values.ravel().tolist()
    return {
        "numbers": numbers,
        "methods": of_pvalues,
        "checkpoint": json.loads(Path(folder, "checkpoint.json").read_text()),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        recorded = {name: computed(name, Path(scratch, str(number))) for number, name in enumerate(DESIGNS)}
    Path(sys.argv[1]).write_bytes(gzip.compress(json.dumps(recorded).encode(), mtime=0))
