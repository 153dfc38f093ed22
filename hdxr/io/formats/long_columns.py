"""Tell a long table, which has a row for each sample and feature, and find the columns of those and of the value."""

from dataclasses import replace
from typing import NamedTuple

from hdxr.io import vocabulary as words
from hdxr.io.labels.samples import SampleTable
from hdxr.io.roles import Roles
from hdxr.io.text.numbers import is_text, looks_numeric
from hdxr.io.tools import LONG, LONG_INTENSITIES, Tool, find_tool

#: With more columns of numbers than this, a table is a matrix unless the names of its columns say otherwise.
_FEW = 30


class LongColumns(NamedTuple):
    sample: int
    feature: int
    value: int
    tool: Tool | None

    @property
    def are_intensities(self) -> bool:
        return self.tool is not None and self.tool.kind == LONG_INTENSITIES


def long_columns(roles: Roles, samples: SampleTable | None) -> LongColumns | None:
    """Find the columns of a long table; None if it is not one."""
    roles = replace(roles, rows=[row for row in roles.rows if any(map(looks_numeric, row))] or roles.rows)
    text = [i for i, cells in roles.top.items() if is_text(cells, roles.options)]
    value = roles.given("value")
    tool = find_tool(roles.names if value is None else [roles.names[i] for i in (*text, value)], LONG, LONG_INTENSITIES)
    if {"sample", "feature", "value"} <= set(roles.options.columns):
        sample, feature, value = (roles.column(role, roles.options.columns[role]) for role in LongColumns._fields[:3])
        return LongColumns(sample, feature, value, tool)
    if not (of_samples := _sample_columns(roles, text, samples)):
        return None
    if not (features := _feature_columns(roles, text, of_samples, tool)):
        return None
    numeric = [i for i in roles.numeric if i not in {*text, *of_samples, *features}]
    values = [value] if value is not None else roles.called(tool.values if tool else words.VALUE)
    if not (tool or _is_long(roles, of_samples[0], features[0], sorted({*values} & {*numeric}), numeric)):
        return None
    known = words.FEATURE_ANNOTATION | words.SAMPLE_ANNOTATION
    value = roles.only("value", values or [i for i in numeric if roles.names[i] not in known])
    return LongColumns(roles.only("sample", of_samples), roles.only("feature", features), value, tool)


def _sample_columns(roles: Roles, text: list[int], samples: SampleTable | None) -> list[int]:
    """The columns that the sample table lists, or that are named so. There are none if it lists the header."""

    def listed(cells: list[str]) -> bool:
        return samples is not None and samples.share_of(sorted(set(cells))) > 0.5

    if listed(list(roles.header)):
        return []
    if (given := roles.given("sample")) is not None:
        return [given]
    named = roles.called(words.SAMPLE_ID) or roles.called(words.SUBJECT_ID) or roles.called(words.RUN_NAME)
    return [i for i in named if listed(roles.cells(i))] or [i for i in text if listed(roles.cells(i))] or named


def _feature_columns(roles: Roles, text: list[int], of_samples: list[int], tool: Tool | None) -> list[int]:
    """The tool's column, else the finest that is named so, else those of text that never repeat within a sample."""
    if (given := roles.named("feature", tool.marks.split() if tool else ())) is not None:
        return [given]
    if named := [i for i in roles.called(words.FEATURE_ID | words.ASSAY_ID - {"panel"}) if i not in of_samples]:
        return [min(named, key=lambda i: _preference(roles, i))]
    others = [i for i in text if i not in of_samples and roles.names[i] not in words.SAMPLE_ANNOTATION]
    others = [i for i in others if roles.distinct(i) > 1]
    return [
        i for i in others if roles.distinct(i, of_samples[0]) == len(roles.rows) and _cross(roles, i, of_samples[0])
    ]


def _preference(roles: Roles, i: int) -> tuple[bool, int, bool, str]:
    return roles.names[i] not in words.FEATURE_ID, -roles.distinct(i), i in roles.numeric, roles.names[i]


def _cross(roles: Roles, sample: int, feature: int) -> bool:
    """Whether both columns' cells recur, or the rows hold most of their combinations, as a sorted table's top does."""
    n_rows, sizes = len(roles.rows), (roles.distinct(sample), roles.distinct(feature))
    return 2 * max(sizes) <= n_rows or (n_rows > 1 and 2 * n_rows > sizes[0] * sizes[1] and min(sizes) < n_rows)


def _is_long(roles: Roles, sample: int, feature: int, values: list[int], numeric: list[int]) -> bool:
    """Judge by the top rows. `values` are those of the `numeric` columns that are named as the value."""
    samples_recur, features_recur = (2 * roles.distinct(i) <= len(roles.rows) for i in (sample, feature))
    is_named = sample not in roles.numeric and samples_recur
    if len(numeric) > _FEW and "value" not in roles.options.columns:
        one_each = roles.distinct(sample, feature, *values) == roles.distinct(sample, feature)
        return bool(values) and one_each and _cross(roles, sample, feature) and roles.names[feature] in words.FEATURE_ID
    if values or len(numeric) == 1:
        return is_named or _cross(roles, sample, feature)
    return bool(numeric) and is_named and features_recur
