"""The choices of arguments that several public functions share."""

from typing import Literal

CalibrationName = Literal["auto", "published", "permutation", "rotation"]
Adjustment = Literal["bh", "by", "storey", "holm", "bonferroni", "none"]
MissingPolicy = Literal["mean", "group_mean", "drop", "error"]
MissingChoice = Literal["auto", "censored", MissingPolicy]
