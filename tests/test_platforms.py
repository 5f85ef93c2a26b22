"""Other machines and other libraries: no writable cache, notebooks, and what TorchRL expects."""

import os
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import ofdma_gym

SMALL = "OFDMA-SRA-Small-v0"
ONE_KERNEL = """
import numpy as np
from ofdma_gym.kernels.radio import power_gains
gains = np.empty((1, 1, 1))
power_gains(np.ones((2, 1, 1)), np.ones((1, 1, 1), complex), gains)
print(gains.item())
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def python(code, **variables):
    return subprocess.run(
        [sys.executable, "-B", "-c", code], env=os.environ | variables, capture_output=True, text=True, check=True
    ).stdout


def test_kernels_are_cached_outside_the_packages_or_not_at_all(tmp_path):
    (tmp_path / "file").touch()
    assert python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path / "file" / "cache")) == "2.0\n"
    assert python(FULL_DISK + ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == "2.0\n"
    assert python(ONE_KERNEL, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == "2.0\n"
    assert list(tmp_path.rglob("*.nbi")) and not list(Path(ofdma_gym.__file__).parent.rglob("*.nb[ic]"))


def test_a_notebook_shows_frames_in_place_and_later_plots_still_show(tmp_path):
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(kernel_name="python3", cwd=str(tmp_path), extra_arguments=["--ip=127.0.0.1"])
    try:

        def pictures(code):
            messages = []
            assert (
                client.execute_interactive(code, output_hook=messages.append, timeout=240)["content"]["status"] == "ok"
            )
            return [one["msg_type"] for one in messages if "image/png" in one["content"].get("data", {})]

        start = f"import gymnasium as gym; env = gym.make('ofdma_gym:{SMALL}', render_mode='human'); env.reset(); "
        assert pictures(start + "env.step(env.action_space.sample());") == ["display_data", "update_display_data"]
        assert pictures("import matplotlib.pyplot as plt; plt.plot([1, 2]);") == ["display_data"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_an_unknown_keyword_is_pythons_type_error_and_a_value_error():
    for kind in (TypeError, ValueError):
        with pytest.raises(kind, match="got an unexpected keyword argument 'from_pixels'"):
            gym.make(SMALL, from_pixels=False)
    assert gym.make_vec(SMALL, 2).autoreset_mode is AutoresetMode.NEXT_STEP


def test_the_vector_envs_time_limit_and_generator_are_as_in_gymnasiums_own():
    native, singles = (gym.make_vec(SMALL, 2, mode, max_episode_steps=None) for mode in ("vector_entry_point", "sync"))
    results = []
    for envs in (native, singles):
        envs.set_attr("np_random", [np.random.default_rng(seed) for seed in (3, 4)])
        first = envs.reset()[0]
        results.append((first, [envs.step(np.zeros((2, 18)))[3] for _ in range(100)]))
    np.testing.assert_equal(*results)
    assert results[0][1][-1].all()


def test_a_damaged_cache_heals_and_versions_of_numba_keep_their_own(tmp_path):
    code = "import numba; numba.__version__ += {!r}" + ONE_KERNEL + "print(len(power_gains.stats.cache_misses))"

    def compiles(version=""):
        return python(code.format(version), NUMBA_CACHE_DIR=str(tmp_path)) != "2.0\n0\n"

    assert compiles() and compiles(".1") and not compiles()
    for path in tmp_path.rglob("*.nb[ic]"):
        path.write_bytes(b"cnothing\nhere\n")
    assert compiles() and not compiles()
