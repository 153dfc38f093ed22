"""Simulated cohorts on hg19, made by adding and removing copies. The search's own model plays no part in them."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

import hdxr
from hdxr.io.genomes import bundled

BIN = 200_000
MB = 1_000_000 / BIN


class Rates(NamedTuple):
    """A tumour's mean numbers of events."""

    arms: float
    inside: float
    terminal: float  #: from a telomere or, a quarter as often, from a centromere


QUIET, REARRANGED = Rates(1, 2, 0.5), Rates(10, 40, 10)


@cache
def genome():
    """The bins, and each arm's first and last. The five acrocentric chromosomes have no probes on their short arms."""
    bands = bundled("hg19", "bands")
    bins, arms, origin = [], {}, 0
    for name in map(str, range(1, 23)):
        own = bands[bands.chromosome == name]
        centromere, end = own.start[own.band.str.startswith("q")].min() // BIN, own.end.max() // BIN
        start = centromere if name in ("13", "14", "15", "21", "22") else 0
        bins.append(pd.DataFrame({"chromosome": name, "position": np.arange(start, end) * BIN + BIN // 2}))
        middle, last = origin + centromere - start, origin + end - start
        arms |= {name + arm: (*ends, origin, last) for arm, ends in (("p", (origin, middle)), ("q", (middle, last)))}
        origin = last
    return pd.concat(bins, ignore_index=True), {name: ends for name, ends in arms.items() if ends[0] < ends[1]}


def passengers(rng, n, rates):
    """Tumours x bins of copies. Each cohort has arms that it often gains or loses, and its tumours' rates differ."""
    bins, arms = genome()
    first, last, lowest, highest = np.array(list(arms.values())).T
    is_p, copies = np.array([name.endswith("p") for name in arms]), np.full((n, len(bins)), 2.0, dtype=np.float32)
    favoured, gained = rng.dirichlet(np.full(len(arms), 0.7)), rng.beta(0.4, 0.4, len(arms))
    by_length = (last - first) / len(bins)
    for row, burden in zip(copies, rng.gamma(2, 0.5, n), strict=True):
        for arm in np.flatnonzero(rng.random(len(arms)) < 1 - np.exp(-burden * rates.arms * favoured)):
            centromere = max(lowest[arm], (last if is_p[arm] else first)[arm] + round(rng.normal(0, 1.5 * MB)))
            telomere = round(rng.exponential(MB)) * (rng.random() < 0.2)  # some end short of it
            ends = (first[arm] + telomere, centromere) if is_p[arm] else (centromere, last[arm] - telomere)
            row[slice(*ends if rng.random() < 0.8 else (lowest[arm], highest[arm]))] += (
                1 if rng.random() < gained[arm] else -1
            )
        for arm in rng.choice(len(arms), rng.poisson(burden * rates.terminal), p=by_length):
            cut = rng.integers(first[arm], last[arm])
            ends = (first[arm], cut) if (rng.random() < 0.8) == is_p[arm] else (cut, last[arm])
            row[slice(*ends)] += rng.choice([-1, 1])
        for arm in rng.choice(len(arms), rng.poisson(burden * rates.inside), p=by_length):
            middle, length = rng.uniform(first[arm], last[arm]), MB * np.exp(rng.uniform(np.log(0.2), np.log(60)))
            start, end = np.clip([middle - length / 2, middle + length / 2], lowest[arm], highest[arm]).round()
            row[int(start) : int(end)] += -1 if rng.random() < 0.5 else rng.geometric(0.7)
    return copies


def plant(rng, copies, arm, carriers, reach, sign):
    """Give a driver's bin. Each carrier's event reaches an exponential distance, of this mean in Mb, to either side."""
    first, last = genome()[1][arm][:2]
    place = round(first + rng.uniform(0.25, 0.75) * (last - first))
    for row in rng.choice(len(copies), carriers, replace=False):
        left, right = (rng.random() + rng.exponential(reach * MB, 2)).astype(int)
        copies[row, max(first, place - left) : min(last, place + right + 1)] += rng.geometric(0.4) if sign > 0 else -1
    return place


def measured(rng, copies):
    """Log ratios at each tumour's purity, with noise in each segment. A third have no values at the centromeres."""
    purity, (bins, arms) = rng.uniform(0.4, 1, (len(copies), 1)).astype(np.float32), genome()
    x = np.log2(np.maximum(purity * np.maximum(copies, 0) / 2 + 1 - purity, 0.1))
    segments = np.cumsum(np.diff(copies, prepend=-9) != 0).reshape(x.shape)
    x += rng.normal(0, 0.02, segments.max() + 1).astype(np.float32)[segments]
    gaps = np.concatenate([np.arange(-7, 7) + ends[1] for name, ends in arms.items() if name.endswith("p")])
    x[np.ix_(rng.random(len(x)) < 1 / 3, gaps)] = np.nan
    ds = hdxr.from_arrays(x, chromosome=bins.chromosome.values, position=bins.position.values)
    return ds.assign_attrs(scale=hdxr.labelled.variables.LOG_RATIOS)
