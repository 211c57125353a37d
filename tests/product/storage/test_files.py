import errno
import fcntl
import os
import signal
import subprocess
import sys

import pytest

from arbor.errors import InputError, RunError
from arbor.storage.files import atomic, check_free, is_replaceable, make_folder, write_output


@pytest.fixture(params=["nameless drafts", "named drafts"])
def path(request, tmp_path, monkeypatch):
    if request.param == "named drafts":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (tmp_path / "file").write_text("old")
    return tmp_path / "file"


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_file_is_replaced_only_at_the_end(path):
    with atomic(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_text() == "old"
    assert contents(path.parent) == {"file": "new"}
    assert path.stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), RunError)]
)
def test_a_failure_leaves_the_old_file_alone(path, failure, raised):
    with pytest.raises(raised), atomic(path) as file:
        file.write(b"new")
        raise failure
    assert contents(path.parent) == {"file": "old"}


def test_a_killed_writer_leaves_nothing(tmp_path):
    try:
        os.close(os.open(tmp_path, os.O_WRONLY | os.O_TMPFILE))
    except (AttributeError, OSError):
        pytest.skip("this system has no nameless files")
    code = """
import pathlib, signal, arbor.storage.files
with arbor.storage.files.atomic(pathlib.Path("file")) as file:
    file.write(bytes(100_000))
    signal.raise_signal(signal.SIGKILL)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, timeout=60).returncode == -signal.SIGKILL
    assert contents(tmp_path) == {}


def test_a_place_is_checked_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "link").symlink_to("nowhere")
    check_free(tmp_path / "new" / "file", False)
    check_free(tmp_path / "file", True)
    for name, force, message in [
        ("file", False, "--force"),
        ("link", False, "--force"),
        (".", True, "is a folder"),
        ("file/below", True, "not a folder"),
    ]:
        with pytest.raises(InputError, match=message):
            check_free(tmp_path / name, force)
    with pytest.raises(RunError, match="cannot be made"):
        make_folder(tmp_path / "file")


@pytest.mark.parametrize(("content", "expected"), [("", True), ("a report", True), ("my notes", False)])
def test_only_an_earlier_report_is_replaceable(tmp_path, content, expected):
    (tmp_path / "file").write_text(content)
    assert is_replaceable(tmp_path / "file", b"report") is expected


def test_output_goes_through_a_pipe_without_replacing_it(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_output(pipe, b"result")
        assert reader.read() == b"result"
    assert pipe.is_fifo()


def test_a_killed_writers_draft_is_removed_and_a_live_ones_is_not(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    (tmp_path / ".0123456789abcdef.draft").write_text("half a secret")
    (tmp_path / ".letter.draft").write_text("not ours")
    with atomic(tmp_path / "first") as first, atomic(tmp_path / "second") as second:
        first.write(b"1")
        second.write(b"2")
    assert contents(tmp_path) == {".letter.draft": "not ours", "first": "1", "second": "2"}


def test_on_macos_a_file_and_its_folders_are_flushed_from_the_drives_cache(tmp_path, monkeypatch):
    flushed = []
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda handle, command: flushed.append((os.fstat(handle).st_ino, command)))
    write_output(path := tmp_path / "ledger" / "mark", b"spent")
    assert flushed == [(place.stat().st_ino, 51) for place in (tmp_path, path, path.parent)]
