"""Real processes are killed here, with and without a Dask cluster on the loopback interface."""

import os
import pickle
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import mlphylo as ml
from mlphylo.batch import executors
from tests.batch.conftest import SPECIES
from tests.batch.faulty import Deadly

pytestmark = pytest.mark.skipif(os.name != "posix", reason="they send SIGKILL")
ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of a scheduler with two workers, which run in a folder that has no genes."""
    from distributed import Client

    home = tmp_path_factory.mktemp("cluster")
    settings = {"PYTHONPATH": str(ROOT), "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    shared = ["--scheduler-file", "address", "--host", "127.0.0.1", "--no-dashboard"]
    shared += ["--dashboard-address", "127.0.0.1:0"]
    roles = (["scheduler", "--port", "0"], ["worker", "--nworkers", "2", "--nthreads", "1"])
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *shared],
            cwd=home,
            env=os.environ | settings,
            stderr=subprocess.DEVNULL,
        )
        for role in roles
    ]
    try:
        with Client(scheduler_file=str(home / "address"), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        yield address
    finally:
        for process in reversed(processes):
            process.terminate()
            process.wait()


@pytest.fixture(params=["local", "dask"])
def scheduler(request):
    return request.getfixturevalue("cluster") if request.param == "dask" else None


def test_a_killed_worker_loses_nothing_and_a_deadly_gene_fails(
    genes, species, tmp_path, scheduler, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    model, steps = Deadly("HKY", always=93, once=102, flag=str(tmp_path / "flag")), []
    options = {"scheduler": scheduler, "workers": 2, "progress": steps.append}
    batch = ml.run_batch("genes", species, model, out="out", **options)
    assert (tmp_path / "flag").exists()
    assert (batch.failed, list(batch.problems)) == (["g1"], ["g1"])
    assert "worker died" in batch.problems["g1"]
    assert [step.done for step in steps] == [1, 2, 3, 4, 5, 6]
    assert batch.result("g4").fits[0] == ml.fit(ml.read_alignment("genes/g4.fasta"), species, "HKY")


def test_a_killed_run_resumes_and_counts_nothing_twice(
    genes, species, tmp_path, scheduler, command
):
    for k in range(6, 16):
        ml.write_alignment(
            ml.simulate("M0", species, n_sites=60, seed=k).alignment, genes / f"g{k}.fa"
        )
    arguments = ["batch", genes, "-t", SPECIES, "-m", "M0,M1a", "--workers", "2"]
    where = ["--out", tmp_path / "out", *["--scheduler", scheduler] * bool(scheduler)]
    with subprocess.Popen([sys.executable, "-m", "mlphylo", *arguments, *where]) as process:
        while not list(tmp_path.glob("out/genes/*.json")) and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/genes/*.json")}
    assert 0 < len(kept) < 16
    assert (
        command(*arguments, *where)[0] == command(*arguments, "--out", tmp_path / "clean")[0] == 0
    )
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert (tmp_path / "out/genes.tsv").read_text() == (tmp_path / "clean/genes.tsv").read_text()


def test_a_busy_worker_ends_quietly_when_its_parent_is_killed():
    script = """
import os, time
from mlphylo.batch.executors import Processes

def work(parent):
    os.kill(parent, 9)
    time.sleep(600)

Processes(1).submit(work, os.getpid()).result()
"""
    # The worker shares the pipe for errors, so this returns only when both have ended.
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert (ended.returncode, ended.stderr) == (-9, b"")


def test_a_worker_ends_quietly_when_nobody_takes_its_answer():
    command = [sys.executable, "-m", "mlphylo.batch.worker", "20"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as worker:
        worker.stdout.close()
        pickle.dump(pickle.dumps(partial(abs, -1)), worker.stdin)
        worker.stdin.flush()
        assert (worker.stderr.read(), worker.wait()) == (b"", 0)


def test_a_model_defined_in_a_script_reaches_the_workers(genes, species, tmp_path):
    script = f"""
from dataclasses import dataclass
import mlphylo as ml
from mlphylo.models.nucleotide.reversible import NucleotideModel

@dataclass(frozen=True)
class Mine(NucleotideModel):
    pass

print("started")
batch = ml.run_batch("genes", ml.read_tree({SPECIES!r}), Mine("HKY"), out="out", workers=1)
print(batch.problems, batch.table["HKY.kappa"][0])
"""
    (tmp_path / "script.py").write_text(script)
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(ROOT)}, "text": True}
    printed = subprocess.check_output([sys.executable, "script.py"], **settings)
    single = ml.fit(ml.read_alignment(genes / "g0.fasta"), species, "HKY")
    assert printed == f"started\n{{}} {single.parameters['kappa']}\n"


def test_dask_workers_of_another_version_are_noted(cluster, monkeypatch, caplog):
    for version in (ml.__version__, "99.0"):
        assert "Install the same version" not in caplog.text
        monkeypatch.setattr(executors, "__version__", version)
        with executors.workforce(None, cluster, 1) as force:
            force.size()
    assert f"Found mlphylo {ml.__version__} on " in caplog.text
