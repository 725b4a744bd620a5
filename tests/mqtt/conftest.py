from pathlib import Path

import pytest


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def release(tmp_path, monkeypatch):
    """Call it to let a run with the `HELD` flags reach its end."""
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    monkeypatch.setenv("RELEASE_FILE", str(tmp_path / "released"))
    return (tmp_path / "released").touch
