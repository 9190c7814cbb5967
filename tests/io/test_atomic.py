from pathlib import Path

import pytest

from napari_rltv import InputError
from napari_rltv.io.atomic import atomic_path


def make_store(path, content):
    path.mkdir()
    (path / ".zgroup").write_text(content)


def test_nothing_is_overwritten_unasked_even_if_it_appears_meanwhile(tmp_path):
    final = tmp_path / "a.csv"
    with pytest.raises(InputError, match="already exists"), atomic_path(final) as temporary:
        temporary.write_text("ours")
        final.write_text("theirs")
    assert final.read_text() == "theirs"


def test_ctrl_c_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), atomic_path(tmp_path / "a.csv") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_only_a_zarr_store_is_ever_replaced(tmp_path):
    make_store(tmp_path / "a.zarr", "old")
    with atomic_path(tmp_path / "a.zarr", overwrite=True) as temporary:
        make_store(temporary, "new")
    assert (tmp_path / "a.zarr/.zgroup").read_text() == "new"
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]
    with pytest.raises(InputError, match="never replaced"), atomic_path(tmp_path, overwrite=True):
        pass


def test_a_store_survives_ctrl_c_between_the_two_renames(tmp_path, monkeypatch):
    final = tmp_path / "a.zarr"
    make_store(final, "old")
    rename = Path.rename

    def interrupted(self, target):
        if self == temporary:
            raise KeyboardInterrupt
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt), atomic_path(final, overwrite=True) as temporary:
        make_store(temporary, "new")
    assert (final / ".zgroup").read_text() == "old"
    assert list(tmp_path.iterdir()) == [final]
