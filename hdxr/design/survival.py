"""From censored times to a `Term`: their martingale residuals, whose product with a feature is Cox's score."""

import re
from collections.abc import Sequence

import numpy as np

from hdxr.design.model import Description
from hdxr.design.spec import DesignSpec, as_list
from hdxr.design.subjects import Factor
from hdxr.design.terms import Nuisance, Term, equal_parts
from hdxr.errors import InputError, examples
from hdxr.inference.designs.hazards import Hazards
from hdxr.inference.designs.linear_model import independent_columns
from hdxr.kernels.arrays import Floats
from hdxr.labelled.annotations import SampleAnnotations
from hdxr.labelled.variables import WARNING

_EVENT = {"dead", "died", "death", "deceased", "event", "relapse", "relapsed", "progression", "recurred/progressed"}
_CENSORED = {"alive", "living", "censored", "diseasefree"}
_YES, _NO = {"1", "true", "yes"}, {"0", "false", "no"}

#: Under such a name, a yes could be the event or its absence.
_REVERSED = ("cens", "cnsr", "alive", "living", "survived", "free")

_FEW_EVENTS = 10

#: The difference between events and censored samples, in the share that lack a time, that is warned of.
_UNEVEN_LOSS = 0.25
_FOLLOW_UP = re.compile(r"(?i)days.*(follow|contact)")


def survival_term(spec: DesignSpec, samples: SampleAnnotations, other_levels: Sequence[str] = ()) -> Term:
    survival, covariates = spec.survival, as_list(spec.covariates)
    if isinstance(survival, str) or not isinstance(survival, list | tuple) or len(survival) not in (2, 3):
        raise InputError(
            "survival takes two annotations, the time and the event: ('days', 'died'), or days,died. If the censored "
            "have their times in a column of their own, name that second."
        )
    outcome = outcomes(samples, survival)
    notes = [WARNING + warning] if (warning := _lost_outcome(samples, survival, outcome)) else []
    if not (known := ~np.isnan(outcome).any(axis=1)).all():
        notes.append(samples.left_out(~known, "with no time or no event code"))
    samples, outcome = samples.take(known), outcome[known]
    (times, events), nuisance = outcome.T, Nuisance.of(samples, covariates)
    if (count := int(events.sum())) < 2 or len(times) < nuisance.columns.shape[1] + 4:
        raise InputError(f"{count} events among {len(times)} samples are too few to test. Check the event codes.")
    if count < _FEW_EVENTS:
        notes.append(f"{WARNING}There are only {count} events, so a single sample can decide a p-value.")
    residuals = Hazards.fit(times, events > 0, independent_columns(nuisance.columns)).residuals
    if not np.ptp(residuals) > 1e-9:
        raise InputError(f"Every sample has its event at the same {survival[0]}, so there is nothing to test.")
    notes.append(f"{count} of {len(times)} samples have the event.")
    notes += [f"Adjusted for {', '.join(covariates)}."] if covariates else []
    described = Description(
        "survival",
        ["shorter survival", "longer survival"],
        model=f"hazard ~ {' + '.join([*covariates, 'feature'])}",
        covariates=covariates,
        survival=list(survival),
        up="goes with a higher hazard",
    )
    factors = [Factor("survival", outcome, False)]
    return Term(described, samples, equal_parts(residuals, 2), nuisance, factors, notes, residuals[:, None], outcome)


def outcomes(samples: SampleAnnotations, names: Sequence[str]) -> Floats:
    """Samples x (time, 1 for an event or 0), with NaN where either is missing. A second time is of the censored."""
    events = _events(samples, names[-1])
    return np.c_[np.where(events == 0, _times(samples, names[-2]), _times(samples, names[0])), events]


def _lost_outcome(samples: SampleAnnotations, names: Sequence[str], outcome: Floats) -> str | None:
    """Say so if the missing times are mostly those of the censored, or mostly those of the events."""
    lacking, sides = np.isnan(outcome[:, 0]), {"censored samples": outcome[:, 1] == 0, "events": outcome[:, 1] == 1}
    shares = {side: (lacking & side_values).sum() / max(side_values.sum(), 1) for side, side_values in sides.items()}
    side = max(shares, key=lambda side: shares[side])
    if shares[side] - min(shares.values()) < _UNEVEN_LOSS:
        return None
    others = [name for name in samples.names if _FOLLOW_UP.search(name) and name not in names]
    follow_up = others[0] if others else "days_to_last_follow_up"
    return (
        f"{(lacking & sides[side]).sum():,} of the {sides[side].sum():,} {side} have no time, and leaving them out "
        "biases the test. If the events and the censored have their times in two columns, name both, as in "
        f"--survival {names[0]},{follow_up},{names[-1]}."
    )


def _times(samples: SampleAnnotations, time: str) -> Floats:
    times = samples[time]
    if times.dtype.kind not in "fiu" and set(samples.text(time)) <= {""}:
        return np.full(len(times), np.nan)
    if times.dtype.kind not in "fiu":
        raise InputError(
            f"The times {time!r} must be numbers, and have {examples(sorted(set(samples.text(time))), 4)}."
        )
    if (wrong := (times < 0) | np.isinf(times)).any():
        raise InputError(
            f"The time {time!r} is negative or infinite for {examples(samples.ids[wrong])}. Correct it, or "
            "leave those samples out."
        )
    return times


def _events(samples: SampleAnnotations, event: str) -> Floats:
    name, _, chosen = (event, "", "") if event in samples else event.partition("=")
    labels = samples.text(name)
    present = sorted(set(labels) - {""})
    if chosen:
        if chosen not in present:
            raise InputError(f"No sample has {name} {chosen!r}. Choose from: {examples(present, 20)}.")
        return np.where(labels == "", np.nan, labels == chosen)
    is_plain = not any(word in name.lower() for word in _REVERSED)
    meanings = {**dict.fromkeys(_EVENT | (_YES if is_plain else set()), 1.0), "": np.nan}
    meanings |= dict.fromkeys(_CENSORED | (_NO if is_plain else set()), 0.0)
    words = [label.lower().rpartition(":")[2].strip() for label in labels]  # cBioPortal writes 1:DECEASED
    if not set(words) <= set(meanings):
        raise InputError(
            f"{name!r} has the codes {examples(present, 10)}, and any could be the event. Say which is, as in "
            f"'{name}={present[-1]}'; the others then count as censored."
        )
    return np.array([meanings[word] for word in words])
