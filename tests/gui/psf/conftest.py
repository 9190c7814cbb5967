import pytest


@pytest.fixture(autouse=True)
def nothing_remembered(tmp_path, monkeypatch):
    monkeypatch.setenv("RLTV_CONFIG_DIR", str(tmp_path / "config"))
