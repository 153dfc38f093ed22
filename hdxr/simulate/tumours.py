"""Simulated copy-number profiles with known group differences, for examples."""

import numpy as np
import xarray as xr

from hdxr.checks import check_number, check_whole_number
from hdxr.kernels.arrays import Floats
from hdxr.labelled import variables as v
from hdxr.labelled.build import from_arrays
from hdxr.simulate.checks import check_sizes

# Chromosome, start and end as shares of its length, and the log2 ratio in a pure tumour.
_DRIVERS = ((1, 0.55, 1.0, 0.5), (2, 0.40, 0.48, 1.2), (3, 0.10, 0.35, -0.7))
_CARRIERS = 0.7  # the share of cases that carry a given driver
_PURITY = (0.5, 1.0)
_PASSENGERS_PER_CHROMOSOME = 1.0
_PROBE_NOISE = 0.25
_CHROMOSOME_LENGTH = 100_000_000


def copy_number(
    *,
    n_first: int = 40,
    n_second: int = 40,
    n_chromosomes: int = 6,
    probes_per_chromosome: int = 400,
    signal: float = 1.0,
    seed: int = 0,
) -> xr.Dataset:
    """Simulate log2 ratios of tumours in the groups "case" and "control", on chromosomes of 100 Mb.

    Each of three changes is carried by about 70% of cases: a broad gain at 1:55-100 Mb, a focal amplification at
    2:40-48 Mb and a loss at 3:10-35 Mb. Tumours of both groups also have gains and losses at random places, which
    correlate neighbouring probes, and a purity of their own.

    Args:
        n_first: The number of cases.
        n_second: The number of controls.
        n_chromosomes: From 3 to 22.
        probes_per_chromosome: At least 25, evenly spaced.
        signal: Multiplies the three changes. 0 is the null hypothesis.
        seed: Fixes the data.

    Returns:
        A dataset whose coordinate `true_difference` is each probe's expected value in cases minus controls.

    Examples:
        >>> from hdxr import simulate
        >>> ds = simulate.copy_number()
        >>> ds.X.shape, int((ds.true_difference != 0).sum())
        ((80, 2400), 312)
    """
    check_sizes(n_first=n_first, n_second=n_second)
    check_whole_number("n_chromosomes", n_chromosomes, 3, 22)
    check_whole_number("probes_per_chromosome", probes_per_chromosome, least=25)
    check_number("signal", signal, least=0)
    check_whole_number("seed", seed, least=0)
    rng = np.random.default_rng(seed)
    n_samples = n_first + n_second
    along = (np.arange(probes_per_chromosome) + 0.5) / probes_per_chromosome
    profiles = _passengers(rng, n_samples, n_chromosomes, along)
    true_difference = np.zeros(profiles.shape[1:])
    for chromosome, start, end, log_ratio in _DRIVERS:
        change = signal * log_ratio * ((start <= along) & (along < end))
        profiles[:n_first, chromosome - 1] += np.outer(rng.random(n_first) < _CARRIERS, change)
        true_difference[chromosome - 1] += change * _CARRIERS * np.mean(_PURITY)
    profiles = profiles.reshape(n_samples, -1) * rng.uniform(*_PURITY, (n_samples, 1))
    ds = from_arrays(
        profiles + rng.normal(0, _PROBE_NOISE, profiles.shape),
        group=["case"] * n_first + ["control"] * n_second,
        samples=[f"simulated_{number + 1}" for number in range(n_samples)],
        features=[f"probe_{number + 1}" for number in range(profiles.shape[1])],
        chromosome=np.repeat(np.arange(1, n_chromosomes + 1), probes_per_chromosome),
        position=np.tile(np.round(along * _CHROMOSOME_LENGTH).astype(np.int64), n_chromosomes),
    )
    return ds.assign_coords(true_difference=(v.FEATURE, true_difference.ravel()))


def _passengers(rng: np.random.Generator, n_samples: int, n_chromosomes: int, along: Floats) -> Floats:
    """Gains and losses that have nothing to do with the group: samples x chromosomes x probes."""
    profiles = np.zeros((n_samples, n_chromosomes, len(along)))
    for chromosome in profiles.reshape(-1, len(along)):
        for _ in range(rng.poisson(_PASSENGERS_PER_CHROMOSOME)):
            chromosome[np.abs(along - rng.random()) < rng.exponential(0.1)] += rng.normal(0, 0.4)
    return profiles
