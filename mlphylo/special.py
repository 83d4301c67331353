"""SciPy's incomplete beta and gamma functions, without most of the cost of importing them.

`import scipy.special` spends most of its time on support for other array libraries, which is a
tenth of a small fit. The compiled functions themselves are in a module that needs none of that.
"""

import contextlib
import importlib
import importlib.util
import sys
import threading
from types import ModuleType

_PACKAGE = "scipy.special"
_NAMES = ("betainc", "betaincinv", "gammainc", "gammaincinv")


def _compiled_module() -> ModuleType | None:
    """Import the package's compiled module alone, or return None if that cannot be done."""
    # The package is empty for a moment, and another thread must not find it so.
    if _PACKAGE in sys.modules or threading.active_count() > 1:
        return None
    if (spec := importlib.util.find_spec(_PACKAGE)) is None:
        return None
    sys.modules[_PACKAGE] = importlib.util.module_from_spec(spec)
    try:
        with contextlib.suppress(ImportError, AttributeError):  # SciPy may rearrange its modules
            module = importlib.import_module(f"{_PACKAGE}._ufuncs")
            if all(hasattr(module, name) for name in _NAMES):
                return module
        return None
    finally:
        del sys.modules[_PACKAGE]


_source = _compiled_module() or importlib.import_module(_PACKAGE)
betainc, betaincinv, gammainc, gammaincinv = (getattr(_source, name) for name in _NAMES)
