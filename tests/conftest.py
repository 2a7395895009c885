import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from farenv.cache import cache_folder

# Compiled code is shared with the user's cache, but no stored result may stand in for a test's work.
os.environ.setdefault("NUMBA_CACHE_DIR", str(cache_folder()))
_CACHE = tempfile.TemporaryDirectory(prefix="farenv-tests-")
os.environ["FARENV_CACHE"] = _CACHE.name
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_unconfigure():
    _CACHE.cleanup()


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `farenv ...` in an empty folder, and returns (exit code, stdout, stderr)."""
    from train.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run
