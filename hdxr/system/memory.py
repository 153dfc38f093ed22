"""How much memory this job may use, which on a shared node is far less than the node has."""

import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

_PROCESS_GROUPS, _GROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def job_limit() -> int:
    """The least, in bytes, of the node's memory and the limits of this process and its control groups."""
    return min(psutil.virtual_memory().total, *_process_limits(), *_group_limits(), sys.maxsize)


def _process_limits() -> Iterator[int]:
    if sys.platform == "win32":
        return
    import resource

    if (resident := resource.getrlimit(resource.RLIMIT_RSS)[0]) > 0:
        yield resident
    for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        if (mapped := resource.getrlimit(kind)[0]) > 0:
            # Libraries and threads map far more than they touch, and that counts against these limits.
            held = psutil.Process().memory_info()
            counted = held.vms if kind == resource.RLIMIT_AS else getattr(held, "data", held.rss)
            yield max(held.rss, mapped - max(0, counted - held.rss))


def _group_limits() -> Iterator[int]:
    """Slurm sets the limit on the job's group, which is an ancestor of the process's own and not the root."""
    for line in _text(_PROCESS_GROUPS).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        files = ("memory.limit_in_bytes",) if controllers else ("memory.max", "memory.high")  # versions 1 and 2
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            for file in files:
                if (limit := _text(_GROUP_ROOT / controllers / folder / file).strip()).isdecimal():
                    yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
