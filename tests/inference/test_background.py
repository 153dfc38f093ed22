"""What counts as focal, and where the background may put it."""

import itertools

import numpy as np
import pytest

from hdxr.inference.recurrence.background import Background, Events, fit_background
from hdxr.inference.recurrence.layout import Layout
from hdxr.inference.recurrence.segments import UNIT, Cohort, Segments

#: In Mb. Chromosome 3 is acrocentric, with a few probes on its short arm.
ARMS, NAMES = np.array([0, 40, 120, 140, 200, 202, 250]), ["1p", "1q", "2p", "2q", "3p", "3q"]
LAYOUT = Layout.of(ARMS, NAMES, ARMS[::2], np.diff(ARMS) * 1_000_000)


def divided(*tumours):
    """Each tumour is a list of first, last and height."""
    x = np.zeros((ARMS[-1], len(tumours)))
    for column, changes in zip(x.T, tumours, strict=True):
        for first, last, height in changes:
            column[first:last] += height
    return Cohort.of(Segments.of(x, 0, ARMS), len(tumours), ARMS, LAYOUT, 0.1)


BROAD = {
    "an arm that passes the centromere": [(0, 42, 0.5)],
    "the other arm": [(37, 120, 0.5)],
    "an arm and half of the other": [(0, 80, 0.5)],
    "half of each arm": [(20, 80, 0.5)],
    "a short arm that stops before the centromere": [(120, 135, 0.5)],
    "an arm that stops before the telomere": [(40, 112, 0.5)],
    "an arm with a gap in its values": [(0, 43, 0.5), (38, 41, np.nan)],
    "an arm with a focal change the other way": [(0, 43, 0.5), (10, 13, -0.5)],
    "two arms that overlap": [(0, 42, 0.5), (39, 120, 0.4)],
    "an acrocentric chromosome": [(202, 250, 0.5)],
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", BROAD)
def test_a_broad_change_leaves_nothing_focal(name, sign):
    cohort = divided([(first, last, sign * height) for first, last, height in BROAD[name]])
    assert [len(pieces.first) for pieces in cohort.focal] == [0, 0]


@pytest.mark.parametrize("under", [[], [(0, 50, 0.5)], [(0, 120, 0.5)]])
@pytest.mark.parametrize("focal", [(42, 44, 1.0), (55, 105, 0.25), (100, 120, 0.25)])
def test_a_focal_change_keeps_its_height_on_a_broad_one(under, focal):
    gains = divided([*under, focal]).focal[0]
    assert list(zip(gains.first, gains.last, gains.heights * UNIT, strict=True)) == [focal]


def test_the_background_equals_a_list_of_all_placements():
    lost = (140, 200, -0.5)
    cohort = divided([(10, 30, 0.5), (12, 14, 0.5), lost], [(105, 120, 0.75), (118, 120, 0.25)])
    gains, place = cohort.focal[0], np.arange(250)
    # The first fits neither 2p nor its tumour's lost 2q. The second ends at a telomere, and so does every placement.
    starts = [*range(21), *range(40, 101), *range(200, 231)]
    inside = [0.5 * np.isin(place - s, range(20)) + 0.5 * np.isin(place - s, [2, 3]) for s in starts]
    distances = [np.abs(place + 0.5 - end) for end in (0, 120, 120, 200, 250)]
    sides = [place >= 0, place < 120, place >= 120, place < 200, place >= 0]
    terminal = [(0.75 * (d < 15) + 0.25 * (d < 2)) * side for d, side in zip(distances, sides, strict=True)]
    sums = np.array([one + other for one, other in itertools.product(inside, terminal)]) / UNIT

    events = Events.of(gains, cohort.layout, cohort.states)
    background = Background.of(events, cohort.layout, gains.sums(0, 250), np.zeros(5))
    np.testing.assert_allclose(background.expected.sum(axis=0), sums.mean(axis=0), atol=1e-6)
    listed, drawn = ((sums - sums.mean(axis=0)) * background.scale).max(axis=1), background.draw(5120, [0], range(20))
    for least in (0.8, 1.0, 1.3):
        chance = np.mean(listed > least / UNIT)
        assert 0 < chance < 1
        assert abs(np.mean(drawn["maxima"] > least / UNIT) - chance) < 4 * np.sqrt(chance * (1 - chance) / 5120)


def test_a_strong_driver_does_not_raise_the_background():
    rng = np.random.default_rng(0)
    passengers = [[(start, start + 2, 0.5)] for start in rng.integers(140, 248, 60)]
    totals = []
    for driver in ([], [(70, 73, 1.5)]):
        cohort = divided(*(own + driver for own in passengers))
        totals.append(fit_background(cohort, 0, [0]).expected.sum())
    assert totals[1] < 1.5 * totals[0]  # with the driver's events it would be 5.5 times


def test_more_is_expected_on_an_arm_that_is_often_gained():
    background = fit_background(divided([(0, 40, 0.5)], [(150, 155, 0.5)]), 0, [0])
    np.testing.assert_allclose(background.expected.sum(axis=0), background.mean * np.repeat([1.4, 1], [40, 210]))
