"""The report that ProtTest 3 writes."""

import re
from typing import NamedTuple

from mlphylo.errors import InputError

_MODEL = re.compile(r"^\s*Model\.{3,}\s*:\s*(\S+)", re.MULTILINE)
_PARAMETERS = re.compile(r"Number of parameters\.*\s*:\s*([0-9]{1,9})")
_SCORE = re.compile(r"-lnL\.*\s*=\s*([0-9]+[.,][0-9]{2,})")
_SAMPLE = re.compile(r"Sample size\.*\s*:\s*([0-9]{1,12})", re.IGNORECASE)


class ProtTestReport(NamedTuple):
    """Each model's (lnL, number of parameters), and the sample size if the report gives it."""

    models: dict[str, tuple[float, int]]
    sample_size: int | None


def parse_prottest(text: str, source: str) -> ProtTestReport:
    """Read the block that the report has for each model."""
    _, *pieces = _MODEL.split(text)
    if not pieces:
        raise InputError(f"{source} is not a ProtTest 3 report: it has no line 'Model.... : NAME'.")
    models = {}
    for name, block in zip(pieces[::2], pieces[1::2], strict=True):
        score, count = _SCORE.search(block), _PARAMETERS.search(block)
        if not score or not count:
            raise InputError(
                f"{source}: the entry for {name} has no -lnL. Is the report truncated?"
            )
        models[name] = -float(score[1].replace(",", ".")), int(count[1])
    sample = _SAMPLE.search(text)
    return ProtTestReport(models, int(sample[1]) or None if sample else None)
