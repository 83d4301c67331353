"""The short way to SciPy's functions gives SciPy's functions, and leaves SciPy whole."""

import subprocess
import sys

import pytest

SAME = """
import scipy.special
for name in ("betainc", "betaincinv", "gammainc", "gammaincinv"):
    assert getattr(special, name) is getattr(scipy.special, name)
assert scipy.special.comb(5, 2) == 10
"""
CASES = {
    "alone": "from mlphylo import special; assert 'scipy.special' not in sys.modules",
    "beside a thread": """
threading.Thread(target=threading.Event().wait, daemon=True).start()
from mlphylo import special
assert 'scipy.special' in sys.modules
""",
}


@pytest.mark.parametrize("case", CASES)
def test_the_functions_are_scipys_own(case):
    script = f"import sys, threading\n{CASES[case]}\n{SAME}"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
