import logging
import os
import subprocess
import sys

import numpy as np
import pytest

from mlphylo.likelihood import native, transitions


def change_probability(monkeypatch):
    """Use a kernel as a new process would."""
    monkeypatch.setattr(transitions, "_exponentiate", native.Kernel("series", "exponentiate"))
    pairs, one = np.array([[0, 1], [1, 0]]), np.ones(1)
    return transitions.transition_matrices(pairs, 2, np.ones((1, 2)), np.zeros(1, int), one)[
        0, 0, 1
    ]


def test_machine_code_is_compiled_once_and_again_if_damaged(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "mlphylo")
    blocked = tmp_path / "a file"
    blocked.touch()
    monkeypatch.setattr(native, "cache_folders", lambda: [blocked / "cache", tmp_path / "cache"])
    expected = pytest.approx((1 - np.exp(-2)) / 2)
    assert change_probability(monkeypatch) == expected
    assert change_probability(monkeypatch) == expected
    assert caplog.text.count("Compiling") == 1
    (saved,) = (tmp_path / "cache").glob("*.o")
    saved.write_bytes(saved.read_bytes()[:-100])
    assert change_probability(monkeypatch) == expected
    assert caplog.text.count("Compiling") == 2


def test_processes_that_start_together_compile_once(tmp_path):
    script = """
import logging, mlphylo as ml
logging.basicConfig(level=logging.INFO)
ml.simulate("JC", ml.read_tree("(a:1,b:1);"), n_sites=1)
"""
    settings = {"env": os.environ | {"MLPHYLO_CACHE_DIR": str(tmp_path)}, "stderr": subprocess.PIPE}
    processes = [subprocess.Popen([sys.executable, "-c", script], **settings) for _ in range(2)]
    assert sum(process.communicate()[1].count(b"Compiling") for process in processes) == 1
