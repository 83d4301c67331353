"""Offer one pattern of names for a whole batch, where each gene would offer its own."""

import re
import shlex
from contextlib import suppress

from mlphylo.batch.genes import Source
from mlphylo.batch.task import OK, Analysis, Row, alignment_of
from mlphylo.data.names import common_pattern
from mlphylo.errors import InputError

_ADVICE = re.compile(r"(?<=use --name-pattern ).+(?=\.$)")
_SAMPLE = 50
"""How many of the genes that were analysed the pattern must go on working for."""


def with_common_pattern(
    analysis: Analysis, genes: list[Source], rows: dict[str, Row]
) -> dict[str, Row]:
    """Return the rows, with a pattern that suits every gene if there is one."""
    advised = [gene for gene in genes if _ADVICE.search(rows[gene.name]["status"])]
    if not advised:
        return rows
    analysed = [gene for gene in genes if rows[gene.name]["status"] == OK]
    groups = []
    for gene in (*advised, *analysed[:_SAMPLE]):
        with suppress(InputError):
            data = gene.load()
            alignment = alignment_of(analysis, data)
            names = [alignment.original_names.get(name, name) for name in alignment.names]
            if tree := analysis.tree or data.tree or alignment.tree:
                groups.append((names, tree.tip_names))
    if not (pattern := common_pattern(groups)):
        return rows
    quoted = shlex.quote(pattern)
    return rows | {
        gene.name: {"status": _ADVICE.sub(lambda _: quoted, rows[gene.name]["status"])}
        for gene in advised
    }
