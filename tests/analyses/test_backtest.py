import numpy as np
import pytest

import hdxr
from tests.studies import small_study


def test_auto_holds_its_level_on_leukemia_and_the_published_max_t_does_not(leukemia):
    ds = leukemia.isel(set=slice(None, None, 20))
    rates = hdxr.backtest(
        ds, ["chen_qin", "max_t"], level="NEG", sizes=(12, 30), splits=60, resamples=199, min_size=20, refine=False
    )
    auto = rates.sel(calibration="auto", alpha=0.05)
    assert ((auto.low < 0.05) & (auto.high > 0.05)).all()
    assert rates.low.sel(method="max_t", calibration="published", alpha=0.05) > 0.1


def test_copies_of_one_set_do_not_narrow_the_interval():
    one = small_study().isel(set=[0])
    single, copies = (hdxr.backtest(ds, splits=40, calibrations="published") for ds in (one, one.isel(set=[0] * 50)))
    for name in ("rate", "low", "high"):
        np.testing.assert_allclose(copies[name], single[name])
    assert single.attrs["level"] == "b"


def test_a_missing_calibration_is_nan_and_bad_sizes_are_refused():
    rates = hdxr.backtest(small_study(), ["max_t_screened", "max_t"], splits=2, resamples=99, screening="printed")
    assert rates.rate.isnull().all("alpha").values.tolist() == [[True, False], [False, False]]
    with pytest.raises(hdxr.InputError, match="at most the 17 samples"):
        hdxr.backtest(small_study(), sizes=(10, 10))
