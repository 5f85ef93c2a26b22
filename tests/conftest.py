import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

# The tests run in several processes, whose libraries would otherwise each start a thread for every core.
os.environ.setdefault("OMP_NUM_THREADS", "1")

# The stored samples were made without AVX-512. With it NumPy's last bits differ, and the search for the bound of
# several cells takes another path. That bound holds too, but is not the stored one. The names are NumPy 2.4's.
os.environ.setdefault("NPY_DISABLE_CPU_FEATURES", "X86_V4 AVX512_ICL AVX512_SPR")

# With torch and numba loaded there are many objects, which the default thresholds would sweep again and again.
gc.set_threshold(30_000, 10, 10)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of reference slots, BLER curves and measured traces, which the repository does not hold."""
    folder = os.environ.get("OFDMA_GYM_DATA")
    if not folder:
        pytest.skip("OFDMA_GYM_DATA is not set")
    return Path(folder)


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in an empty folder. Returns its exit status, standard output and standard error."""
    from ofdma_experiments.cli import main
    from ofdma_gym.kernels.cache import announce_compiling

    announce_compiling()  # it is said only once, so no test's output then depends on the cache
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)

    def run(*words):
        capsys.readouterr()
        return main([str(word) for word in words]), *capsys.readouterr()

    return run
