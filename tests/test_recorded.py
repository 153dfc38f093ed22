"""Numbers move only on purpose, and a release's checkpoints still belong to their runs."""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

from tests.recorded import DESIGNS, computed

RECORDED = json.loads(gzip.decompress(Path(__file__).with_name("releases").joinpath("0.4.0.json.gz").read_bytes()))

#: These hash the result of a decomposition, whose last bits differ from one processor to another.
NOT_PORTABLE = ("surviv", "curve", "main effect", "weighted", "changes", "slopes", "count", "control")


@pytest.mark.parametrize("name", DESIGNS)
def test_a_design_gives_the_numbers_of_the_release_in_its_checkpoint(name, tmp_path):
    if not any(word in name for word in NOT_PORTABLE):
        (tmp_path / "checkpoint.json").write_text(json.dumps(RECORDED[name]["checkpoint"]))
    found = computed(name, tmp_path)
    for key, expected in RECORDED[name]["numbers"].items():
        # The prior on a set's correlation is now learnt. That moves the p-values of enrichment, and nothing else.
        kept = np.not_equal(found["methods"], "enrichment") if key == "sets pvalue" else slice(None)
        numbers, expected = np.array(found["numbers"][key])[kept], np.array(expected)[kept]
        np.testing.assert_allclose(numbers, expected, rtol=1e-4, atol=1e-6, err_msg=key)
