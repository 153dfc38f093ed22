import subprocess
import sys

import pytest

from hdxr.system import memory


@pytest.mark.parametrize(
    ("listed", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/memory.max": "123456789", "slurm/job_7/step_0/memory.max": "max"}),
        ("3:cpu:/other\n2:memory:/slurm/job_7/step_0", {"memory/slurm/job_7/memory.limit_in_bytes": "123456789"}),
        ("0::/", {"memory.high": "123456789", "memory.max": "223456789"}),
    ],
    ids=["version 2", "version 1", "container"],
)
def test_the_limit_of_an_enclosing_control_group_counts(listed, files, tmp_path, monkeypatch):
    for name, text in {"listed": listed, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(memory, "_PROCESS_GROUPS", tmp_path / "listed")
    monkeypatch.setattr(memory, "_GROUP_ROOT", tmp_path)
    assert memory.job_limit() == 123456789


@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore or refuse these limits")
@pytest.mark.parametrize("kind", ["RLIMIT_RSS", "RLIMIT_AS"])
def test_a_soft_process_limit_counts(kind):
    code = f"import resource as r; r.setrlimit(r.{kind}, (2**30, r.getrlimit(r.{kind})[1]))"
    code += "; from hdxr.system.memory import job_limit; print(job_limit())"
    assert 2**29 < int(subprocess.check_output([sys.executable, "-c", code])) <= 2**30
