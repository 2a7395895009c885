import os
import subprocess
import sys

import numpy as np
import pytest

from farenv.kernel.lanes.compiling import compiled, record
from farenv.kernel.lanes.functions import exp, log, log1p, phasor
from farenv.kernel.lanes.records import Blocks, Record
from farenv.kernel.lanes.values import Points, Real, Reals
from tests.cases import ROOT


@record
class Sample(Record):
    x: Real
    reals: Reals
    turned: Points


@compiled
def apply_functions(memory):
    for block in range(len(memory)):
        sample = Sample(memory, block)
        sample.reals[0], sample.reals[1], sample.reals[2] = exp(-sample.x), log(sample.x), log1p(sample.x)
        sample.turned[0] = phasor(sample.x)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 2e-14), (np.float32, 1e-5)])
def test_elementary_functions_against_numpy(dtype, error):
    x = np.concatenate([np.geomspace(1e-15, 70, 500), np.linspace(0.01, 70, 501)]).astype(dtype).astype(float)
    blocks = Blocks(Sample, len(x), dtype, reals=3, turned=1)
    blocks["x"] = x
    apply_functions(blocks.memory)
    np.testing.assert_allclose(blocks["reals"].T, [np.exp(-x), np.log(x), np.log1p(x)], rtol=error)
    np.testing.assert_allclose(blocks["turned"][:, 0], np.exp(2j * np.pi * (x % 1)), atol=error, rtol=0)


PROGRAM = {
    "main.py": "from farenv.kernel.lanes.compiling import compiled\nfrom callee import scaled\n"
    "@compiled\ndef twice(x):\n    return 2 * scaled(x)\nprint(twice(1.0))",
    "callee.py": "from farenv.kernel.lanes.compiling import inner\nfrom constants import FACTOR\n"
    "@inner\ndef scaled(x):\n    return x * FACTOR",
    "constants.py": "FACTOR = 3",
}


def test_the_cache_is_used_rebuilt_when_damaged_and_follows_callees_and_constants(tmp_path):
    for name, code in PROGRAM.items():
        (tmp_path / name).write_text(code)
    settings = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    settings |= {"FARENV_CACHE": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}

    def run(**variables):
        done = subprocess.run(
            [sys.executable, "-B", tmp_path / "main.py"],
            env=settings | variables,
            capture_output=True,
            text=True,
            check=True,
        )
        return float(done.stdout), "compiling" in done.stderr

    assert [run(), run()] == [(6, True), (6, False)]
    (stored,) = (tmp_path / "cache").rglob("*.nbc")
    stored.write_bytes(b"")
    assert run() == (6, True) and stored.stat().st_size > 0
    (tmp_path / "constants.py").write_text("FACTOR = 4")
    assert run() == (8, True)
    (tmp_path / "callee.py").write_text(PROGRAM["callee.py"] + " + 1")
    assert run() == (10, True)
    assert run(NUMBA_OPT="1") == (10, True)
    with pytest.raises(subprocess.CalledProcessError) as failure:
        run(NUMBA_DISABLE_JIT="1")
    assert failure.value.stderr.endswith("unset NUMBA_DISABLE_JIT\n")
