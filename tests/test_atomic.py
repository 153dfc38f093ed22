import os
import stat
from pathlib import Path

import pytest

import hdxr
from hdxr.system.atomic import check_writable, replacing


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def write_folder(path, names):
    with replacing(path) as draft:
        (draft / "inner").mkdir(parents=True)
        for name in names:
            (draft / "inner" / name).write_text(name)


@pytest.mark.parametrize("kept", [0o600, 0o664, 0o440])
def test_a_file_keeps_its_mode_and_its_draft_is_private(tmp_path, kept):
    (path := tmp_path / "r.csv").write_text("old")
    path.chmod(kept)
    with replacing(path) as draft:
        draft.write_text("new")
        assert mode(draft) == 0o600
    assert (path.read_text(), mode(path)) == ("new", kept)


def test_a_folder_keeps_its_modes_throughout(tmp_path):
    write_folder(path := tmp_path / "s", ["a"])
    for entry, kept in ((path / "inner/a", 0o440), (path / "inner", 0o550), (path, 0o750)):
        entry.chmod(kept)
    write_folder(path, ["a", "b"])
    assert [mode(path / name) for name in ("", "inner", "inner/a", "inner/b")] == [0o750, 0o550, 0o440, 0o440]
    assert list(tmp_path.iterdir()) == [path]


def test_every_file_reaches_the_disk_before_the_rename(tmp_path, monkeypatch):
    path, flushed = tmp_path / "s", {}
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.update({os.fstat(descriptor).st_ino: path.exists()}))
    write_folder(path, ["a", "b"])
    assert [flushed[entry.stat().st_ino] for entry in (path, *path.rglob("*"))] == [False] * 4
    assert flushed[tmp_path.stat().st_ino]


def test_a_link_is_written_through_and_a_long_name_fits(tmp_path):
    target, link = tmp_path / ("r" * 250), tmp_path / "link.csv.gz"
    link.symlink_to(target)
    check_writable(link)
    with replacing(link) as draft:
        assert draft.name.endswith(".csv.gz")
        draft.write_text("new")
    assert link.is_symlink()
    assert target.read_text() == "new"


@pytest.mark.parametrize(
    "name", ["file/r.csv", "r" * 300, "new/" + "r" * 300, "loop", ".", "http://127.0.0.1/r", Path("http://127.0.0.1/r")]
)
def test_a_place_that_cannot_be_written_is_refused_without_a_trace(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path("file").touch()
    Path("loop").symlink_to("loop")
    check_writable("new/folder/r.csv")
    with pytest.raises(hdxr.InputError, match=r"Cannot write|is a folder"):
        check_writable(name)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "loop"]
