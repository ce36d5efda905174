"""Replacing a file that another program has open. Windows' refusal is simulated."""

import errno
import os
import pathlib

import pytest

from cmpsowv_jax.system import atomic


@pytest.fixture
def held(tmp_path, monkeypatch):
    """Gives a file that is refused so many times, and the list of the pauses made meanwhile."""

    def hold(refusals, windows=True):
        path, pauses, replace = tmp_path / "runs.csv", [], os.replace
        path.write_bytes(b"old")

        def refusing(source, target):
            if len(pauses) < refusals:
                raise PermissionError(errno.EACCES, "Access is denied")
            replace(source, target)

        monkeypatch.setattr(atomic, "_WINDOWS", windows)
        monkeypatch.setattr(atomic.os, "replace", refusing)
        monkeypatch.setattr(atomic.time, "sleep", pauses.append)
        return path, pauses

    return hold


@pytest.mark.parametrize("refusals", [0, 1, 9])
def test_a_file_that_is_open_for_a_moment_is_replaced(held, refusals):
    path, pauses = held(refusals)
    atomic.write_atomic(path, b"new")
    assert (path.read_bytes(), len(pauses)) == (b"new", refusals)
    assert os.listdir(path.parent) == [path.name]


def test_a_file_that_stays_open_is_kept_and_named(held):
    path, pauses = held(refusals=100)
    with pytest.raises(PermissionError, match="another program has this file open") as caught:
        atomic.write_atomic(path, b"new")
    assert (caught.value.filename, path.read_bytes()) == (str(path), b"old")
    assert sum(pauses) == pytest.approx(5, abs=0.5)
    assert os.listdir(path.parent) == [path.name]


def test_other_systems_do_not_wait(held):
    path, pauses = held(refusals=1, windows=False)
    with pytest.raises(PermissionError) as caught:
        atomic.write_atomic(path, b"new")
    assert (caught.value.strerror, pauses) == ("Access is denied", [])


def test_a_leftover_that_is_open_stays_and_the_others_go(tmp_path, monkeypatch):
    unlink = pathlib.Path.unlink

    def refusing(path):
        if "open" in path.name:
            raise PermissionError(errno.EACCES, "Access is denied")
        unlink(path)

    for mark in ("a", "open", "z"):
        (tmp_path / f".runs.csv.{mark}.tmp").touch()
    monkeypatch.setattr(pathlib.Path, "unlink", refusing)
    atomic.remove_leftovers(tmp_path / "runs.csv")
    assert os.listdir(tmp_path) == [".runs.csv.open.tmp"]
