"""The prior on a set's correlation: python -m tests.benchmarks.correlation [check splits] [COHORT ...]

Random splits of the held-out cohorts, unless others are named. To be quick, they go through the method's own functions
on arrays. `check` shows that this gives the p-values of `test_sets` and `test_ranked`.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import ndtr

import hdxr
from hdxr.analyses.reference import reference_values
from hdxr.analyses.selection import gene_numbers, ordered_sets
from hdxr.design.builder import build_model
from hdxr.design.spec import DesignSpec
from hdxr.design.transforms import fit_transforms, tested_values
from hdxr.inference.batches.set_batch import Piece, SetBatch
from hdxr.inference.batches.sets import Sets
from hdxr.inference.features.background import Background
from hdxr.inference.method import Test
from hdxr.inference.nulls.inflation import Noise, Reference, inflated_tails
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.membership import without_sets
from hdxr.methods import enrichment, ranked
from tests.benchmarks.cohorts import COUNTS, HELD_OUT, TUNING, cohort
from tests.benchmarks.measure import rate_and_error, show

#: The size of each group, and whether they are paired.
DESIGNS = {"3 v 3": (3, False), "2 v 2": (2, False), "3 pairs": (3, True), "4 pairs": (4, True)}
DESIGNS |= {"5 v 5": (5, False), "10 v 10": (10, False)}
N_PLANTED_SETS = 10

#: How many splits are tested, how many of them also with references or as a table, and how many with planted sets.
N_SPLITS = defaultdict(lambda: (100, 100, 25), {"3 v 3": (150, 100, 40), "2 v 2": (100, 50, 25)})

#: The references are tried where the residuals say least of them. A wrong one is a tuning cohort of another tissue.
WITH_REFERENCES, WRONG_TISSUE = ("2 v 2", "3 v 3"), "ovary"

_NODES = np.polynomial.legendre.leggauss(96)


def labelled(ds, n):
    return ds.assign_coords(group=("sample", np.repeat([0, 1], n)), pair=("sample", np.tile(np.arange(n), 2)))


@cache
def arrays(name):
    """The cohort without its sets and with numbered features; its sets; and its features' genes."""
    ds = cohort(name)
    genes, count = gene_numbers(ds), ds.sizes["feature"]
    bare = hdxr.from_arrays(ds.X.values).assign_coords(column=("feature", np.arange(count)))
    return bare, ordered_sets(ds), np.arange(count) if genes is None else genes


class Split:
    """Some samples of a cohort, as the tests see them."""

    def __init__(self, name, samples, paired):
        bare, sets, genes = arrays(name)
        ds = labelled(bare.isel(sample=samples), len(samples) // 2)
        spec = DesignSpec("group", pairs="pair" if paired else None, counts=name in COUNTS)
        ds, model, _ = fit_transforms(ds, build_model(spec, SampleAnnotations.of(ds)))
        values, rows = tested_values(ds.X.values, model)
        self.values, self.design, self.columns = values[rows].astype(float), model.tested_design, ds.column.values
        self.wide = name.startswith("yeast")
        places = np.full(len(genes), -1)
        places[self.columns] = np.arange(len(self.columns))
        sets = replace(sets, indices=places[sets.indices])
        self.rows = np.flatnonzero((sets := sets.where(sets.indices >= 0)).sizes >= 5)
        self.sets, self.genes = sets.take(self.rows), pd.factorize(genes[self.columns])[0]

    def measured(self, values):
        """The genes' z scores, and the sets' effects, noise and degrees of freedom."""
        columns, test = np.arange(values.shape[1]), Test(enrichment.ENRICHMENT, "auto", 1, 0)
        batch = SetBatch.load(
            [Piece.whole(values)], np.arange(len(values)), Sets.one(columns), self.design, "mean", columns
        )
        batch = test.view(replace(batch, background=Background.fit(batch.moments(), self.design, self.genes)))
        (z, draw), df, weights = (
            enrichment._signed(batch, test),
            batch.design.model.residual_df,
            batch.background.weights,
        )
        drawn = draw(0)[:, :df].astype(float)
        sums = np.array([weights @ drawn, weights @ drawn**2, np.zeros(df)])
        competition = enrichment.competition_among(z, sums, self.genes, weights)
        departure = enrichment.Departure.of(self.sets, competition, columns)
        totals = self.sets.sums((drawn - competition.drawn_means) * weights[:, None])
        noise = np.square(totals).mean(axis=1) / departure.n_genes**2 / departure.independent
        return z, departure.effect, Noise(departure.n_genes, departure.independent / departure.genes, noise), df

    def planted(self, rng):
        """Raise 30% of the genes of some sets, and shift a fifth of all genes at random. Smaller groups get more."""
        n, count = self.design.group_sizes[0], self.values.shape[1]
        shifts = 2 * rng.normal(size=count) * (rng.random(count) < 0.2)
        chosen = rng.choice(len(self.sets), N_PLANTED_SETS, replace=False)
        shifts[np.concatenate([rng.permutation(own := self.sets[s])[: round(0.3 * len(own))] for s in chosen])] = 4
        shifts *= np.sqrt(3 / n) * self.values.std(axis=0, ddof=1)
        return self.values + np.outer(np.arange(2 * n) < n, shifts), chosen

    def reference(self, values):
        """From the cohort's features x samples."""
        of_genes = np.zeros((self.genes.max() + 1, values.shape[1]))
        of_genes[self.genes] = values[self.columns]
        return Reference.of(of_genes, self.sets, self.genes)


def released_pvalues(effects, noise, df):
    """Those of release 0.4.0, whose prior was uniform in the inverse square root of the inflation."""
    nodes, weights = _NODES
    size, others, seen = (column[:, None] for column in (effects**2 / noise.share, 1 / noise.share, noise.inflation))
    log_v = (np.log(np.maximum(1, np.maximum(seen, size))) + 1 + 24 / (df + 1)) * (nodes + 1) / 2
    logs = -((df + 1) * log_v + df * seen / (v := np.exp(log_v))) / 2
    weights = weights * np.exp(logs - logs.max(axis=1, keepdims=True))
    return (weights * 2 * ndtr(-np.sqrt(size / (others + v - 1)))).sum(axis=1) / weights.sum(axis=1)


@cache
def as_reference(name, of):
    """The features of cohort `name` x the samples of cohort `of`."""
    features = np.arange(cohort(name).sizes["feature"])
    return reference_values(without_sets(cohort(of)), cohort(name), features)[0]


def references(name, split, samples, rng):
    own = np.delete(as_reference(name, name), samples, axis=1)
    found = {"other samples": own}
    if len(samples) == 6:
        found["scrambled"] = rng.permutation(own)
    if not name.startswith("yeast"):
        found["wrong tissue"] = as_reference(name, WRONG_TISSUE)
    return {kind: split.reference(values) for kind, values in found.items()}


def errors(pvalues):
    return np.mean(pvalues <= 0.05), np.mean(pvalues <= 0.001), np.nanmin(hdxr.adjust_pvalues(pvalues)) <= 0.05


def one_cell(name, design):
    """By test: splits x `errors`; and each planted split's share of planted sets at q <= 0.05."""
    (n, paired), nulls, power = DESIGNS[design], defaultdict(list), defaultdict(list)
    rng = np.random.default_rng([2 + name.startswith("yeast"), n, paired])  # seed 2 showed that yeast needs its prior
    n_splits, n_further, n_planted = N_SPLITS[design]
    for number in range(n_splits):
        samples = rng.permutation(arrays(name)[0].sizes["sample"])[: 2 * n]
        split, plants = Split(name, samples, paired), number < n_planted
        z, *seen = split.measured(split.values)
        given = references(name, split, samples, rng) if design in WITH_REFERENCES and number < n_further else {}
        for kind, reference in {"": None, **given}.items():
            nulls["enrichment", kind].append(errors(inflated_tails(*seen, reference, wide=split.wide).pvalue))
            if number < n_further and (not kind or design == "3 v 3"):
                table = ranked.tested_scores(z, split.sets, split.genes, reference, is_normal=True)[0]
                nulls["ranked", kind].append(errors(table["pvalue"]))
        if plants:
            values, chosen = split.planted(rng)
            z, *seen = split.measured(values)
            found = {("0.4.0", ""): released_pvalues(*seen)}
            for kind, reference in {"": None, **given}.items():
                found["enrichment", kind] = inflated_tails(*seen, reference, wide=split.wide).pvalue
                if design == "3 v 3":
                    table = ranked.tested_scores(z, split.sets, split.genes, reference, is_normal=True)[0]
                    found["ranked", kind] = table["pvalue"]
            for test, pvalues in found.items():
                power[test].append(np.mean(hdxr.adjust_pvalues(pvalues)[chosen] <= 0.05))
    return nulls, power


def splits(names):
    def rows():
        for design, (n, _) in DESIGNS.items():
            for name in (name for name in names if cohort(name).sizes["sample"] >= 2 * n):
                nulls, power = one_cell(name, design)
                for test in sorted({*nulls, *power}):
                    cells = ["", "", ""]
                    if test in nulls:
                        wide, far, found = np.transpose(nulls[test])
                        cells = [rate_and_error(wide), f"{100 * far.mean():.2f}", f"{100 * found.mean():.1f}"]
                    yield design, name, *test, *cells, rate_and_error(power[test]) if test in power else ""

    show(["Split", "Cohort", "Test", "Reference", "At 5%", "At 0.1%", "Any discovery", "Planted found"], rows())


def check(names):
    def rows():
        for name in names:
            for design in ("3 v 3", "4 pairs"):
                (n, paired), ds = DESIGNS[design], cohort(name)
                split, study = Split(name, np.arange(2 * n), paired), labelled(ds.isel(sample=slice(2 * n)), n)
                others = without_sets(ds.isel(sample=slice(2 * n, None)))
                reference = split.reference(reference_values(others, ds, np.arange(ds.sizes["feature"]))[0])
                options, (z, *seen) = (
                    {"counts": name in COUNTS, "pairs": "pair" if paired else None},
                    split.measured(split.values),
                )
                pairs = [
                    (
                        inflated_tails(*seen, mine, wide=split.wide).pvalue,
                        hdxr.test_sets(study, "enrichment", reference=theirs, **options),
                    )
                    for mine, theirs in ((None, None), (reference, others))
                ]
                sets = {str(s): split.sets[s].astype(str) for s in range(len(split.sets))}
                genes = hdxr.to_dataframe(hdxr.test_features(study, **options)).set_index("feature")
                genes = genes.loc[ds.feature.values[split.columns], ["statistic", "pvalue"]].reset_index(drop=True)
                table = genes.assign(id=genes.index.astype(str), symbol=[f"g{gene}" for gene in split.genes])
                mine = ranked.tested_scores(z, split.sets, split.genes, None, is_normal=True)[0]["pvalue"]
                differences = [abs(own / result.pvalue.values[0, split.rows] - 1).max() for own, result in pairs]
                theirs = hdxr.test_ranked(table, sets, id_column="id").pvalue.values[0]
                yield name, design, *map(float, differences), float(abs(mine / theirs - 1).max())

    show(["Largest relative difference in p", "Split", "`test_sets`", "With a reference", "`test_ranked`"], rows())


if __name__ == "__main__":
    warnings.simplefilter("ignore", hdxr.HdxrWarning)
    parts = {part.__name__: part for part in (check, splits)}
    for part in [name for name in sys.argv[1:] if name in parts] or parts:
        parts[part]([name for name in sys.argv[1:] if name in (*HELD_OUT, *TUNING)] or HELD_OUT)
