"""Before a run on a cluster, find the workers that could not do its tasks."""

import asyncio
import pkgutil
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from hdxr.engine.resources import active_client
from hdxr.errors import InputError, examples
from hdxr.version import __version__

Check = Callable[[], None]


def check_versions() -> None:
    """Refuse workers that lack this version of hdxr. One that joins later fails in a task."""
    if (client := active_client()) is None or client.asynchronous:
        return
    versions = client.run(pkgutil.resolve_name, "hdxr.version:__version__", on_error="return")
    for worker, version in versions.items():
        if version != __version__ and not isinstance(version, OSError):  # a worker may just have left
            raise InputError(other_version(worker, version if isinstance(version, str) else None, __version__))


def check_workers(checks: Iterable[Check]) -> None:
    """Refuse workers on which a check raises an `InputError`. Without a cluster, the checks are not even listed."""
    if (client := active_client()) is None or client.asynchronous or not (checks := list(checks)):
        return
    problems = client.run(_first_problem, checks, on_error="return")
    if failed := {worker: text for worker, text in problems.items() if isinstance(text, str)}:
        raise InputError(
            f"On {len(failed)} of the {len(problems)} workers ({examples(failed, 3)}): {min(failed.values())}"
        )


def other_version(worker: str, found: str | None, wanted: str) -> str:
    return (
        f"The worker {worker} has {f'hdxr {found}' if found else 'no hdxr'}, and this run is of hdxr {wanted}. Install "
        "the same version for the scheduler and every worker, and restart them."
    )


async def _first_problem(checks: Sequence[Check]) -> Any:
    try:
        for check in checks:
            await asyncio.to_thread(check)
    except InputError as error:
        return str(error)
    return None
