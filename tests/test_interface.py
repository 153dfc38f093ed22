"""A program written against a release works in every later one. Never change a list in releases/: add one."""

from pathlib import Path

import pytest

from tests.interface import promises

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.txt"))


def demands(lines):
    return {line for line in lines if line.endswith(" is required")}


@pytest.mark.parametrize("path", RELEASES, ids=lambda path: path.stem)
def test_every_name_argument_default_and_flag_of_a_release_stands(path):
    released, current = set(path.read_text().splitlines()), set(promises())
    assert len(released) > 1000
    assert released - demands(released) - current == set()
    assert {line for line in demands(current) - released if line.partition(":")[0] in released} == set()
