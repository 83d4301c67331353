"""Refuse, before any fitting, a bad seed or a number of repetitions that could never finish."""

from mlphylo.errors import InputError

LIMITS = {
    "bootstrap": ("bootstrap replicates", 100_000, "100 to 1,000 is usual"),
    "extra_starts": ("extra starts", 100_000, "5 to 20 is usual"),
    "patience": ("tries without gain (patience)", 100_000, "15 to 100 is usual"),
}


def check_counts(**counts: float) -> None:
    """Raise unless each of `bootstrap`, `extra_starts` and `patience` that is given is in range."""
    for name, count in counts.items():
        what, most, usual = LIMITS[name]
        if not 0 <= count <= most or count % 1:
            raise InputError(
                f"The number of {what} is {count}; give 0 or more, as a whole number up to "
                f"{most:,} ({usual})."
            )


def check_seed(seed: int) -> None:
    """Raise unless NumPy can take the seed."""
    if seed < 0:
        raise InputError(f"The seed is {seed}; give 0 or more.")
