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


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """An empty cache, and a list that grows when the compiler is called. It costs no time."""
    from mlphylo.likelihood.kernels import compiler

    calls = []
    monkeypatch.setattr(compiler, "compile_kernel", lambda *given: calls.append(given) or b"code")
    monkeypatch.setenv("MLPHYLO_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return calls


def fetch():
    native.Kernel("series", "exponentiate")._machine_code(int)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(("umask", "mode"), [(0o002, 0o664), (0o077, 0o600)])
def test_the_cache_follows_the_umask(compilations, tmp_path, umask, mode):
    usual = os.umask(umask)
    try:
        fetch()
    finally:
        os.umask(usual)
    assert [path.stat().st_mode & 0o777 for path in tmp_path.glob("cache/*.o")] == [mode]


def test_the_cache_is_keyed_on_numbas_version_and_settings(compilations, tmp_path, monkeypatch):
    import numba

    assert numba.__version__ in native._numba_version()
    fetch()
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    fetch()
    assert len(compilations) == 1
    monkeypatch.setenv("NUMBA_OPT", "0")
    fetch()
    (tmp_path / ".numba_config.yaml").write_text("boundscheck: 1")
    fetch()
    monkeypatch.setattr(native, "_numba_version", lambda: "0.1")
    fetch()
    assert len(compilations) == 4


def test_cached_code_runs_without_importing_numba():
    script = """
import sys, mlphylo as ml
ml.simulate("JC", ml.read_tree("(a:1,b:1);"), n_sites=1)
print("numba" in sys.modules)
"""
    for _ in range(2):  # the first may compile
        printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed == "False\n"


def test_code_that_misreads_its_arguments_gives_way_to_ordinary_numba(monkeypatch, caplog):
    run = native._Linked.run

    def misread(self, words, **options):
        return run(self, [words[0] + 1, *words[1:]], **options)

    monkeypatch.setattr(native._Linked, "run", misread)
    assert change_probability(monkeypatch) == pytest.approx((1 - np.exp(-2)) / 2)
    assert caplog.text.count("wrong answer to a check") == 1
