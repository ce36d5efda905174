"""What is dropped from the cache. `test_cli_process.py` has JAX itself give the warnings."""

import zlib

import pytest

from cmpsowv_jax.cli import cache

WARNING = "Error reading persistent compilation cache entry for 'jit_f': error: any cause"
WHOLE = zlib.compress(bytes(range(256)))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_own_folder", lambda: tmp_path)
    monkeypatch.setattr(cache, "_folder_in_use", lambda: str(tmp_path))
    (tmp_path / "jit_f-whole-cache").write_bytes(WHOLE)
    # An empty frame of Zstandard, which this installation may have no means to read.
    (tmp_path / "jit_f-zstd-cache").write_bytes(bytes.fromhex("28b52ffd2000010000"))
    (tmp_path / "jit_f-whole-atime").write_bytes(bytes(8))
    return tmp_path


def test_whole_entries_stay_and_the_warning_is_shown(folder):
    before = set(folder.iterdir())
    assert not cache.mend_cache(WARNING)
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize("damaged", [b"", WHOLE[:-1], bytes(len(WHOLE))], ids=len)
def test_only_the_damaged_entry_of_a_function_goes(folder, damaged):
    before = set(folder.iterdir())
    (folder / "jit_f-damaged-cache").write_bytes(damaged)
    assert cache.mend_cache(WARNING)
    assert set(folder.iterdir()) == before


def test_nothing_goes_while_the_users_own_folder_is_in_use(folder, monkeypatch):
    monkeypatch.setattr(cache, "_folder_in_use", lambda: "elsewhere")
    (folder / "jit_f-damaged-cache").touch()
    assert not cache.mend_cache(WARNING)
    assert (folder / "jit_f-damaged-cache").exists()
