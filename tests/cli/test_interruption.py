import json
import os
import signal
import subprocess
import sys

import pytest

import mlphylo as ml


@pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT")
@pytest.mark.parametrize("threads", ["1", "2"])
def test_ctrl_c_keeps_the_models_already_fitted(tmp_path, threads):
    arguments = ["fit", "--example", "cytb", "-m", "A1,B12", "--json", "--threads", threads]
    with subprocess.Popen(
        [sys.executable, "-m", "mlphylo", *arguments, "--out", tmp_path],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a runner may ignore it
    ) as process:
        next(line for line in process.stderr if "Fitted A1" in line)
        process.send_signal(signal.SIGINT)
        out, err = process.communicate()
    assert (process.returncode, "Traceback" in err, "Interrupted" in err) == (1, False, True)
    assert [fit["model"] for fit in json.loads(out)["fits"]] == ["A1"]
    assert [fit.model for fit in ml.load_result(tmp_path).fits] == ["A1"]


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, small, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "tree").write_text("old")
    with pytest.raises(ml.InputError, match="exists already"):
        ml.write_tree(small[1], tmp_path / "tree")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ml.InputError, match="No space"):
        ml.write_tree(small[1], tmp_path / "tree", overwrite=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"tree": "old"}
