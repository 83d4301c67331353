"""The chemical properties of amino acids, and distances built from them."""

from functools import cache
from pathlib import Path

import numpy as np

from mlphylo.arrays import FloatArray, frozen
from mlphylo.formats.amino_acid_tables import parse_distances, parse_labelled_rows

TABLES = Path(__file__).parent / "tables"
PROPERTIES = ("composition", "polarity", "volume")
DISTANCES = ("miyata", "grantham", *PROPERTIES)
PAIRS = np.tril_indices(20, -1)


@cache
def grantham_properties() -> FloatArray:
    """Return composition, polarity and volume, shape (20, 3): Grantham (1974), Table 1."""
    path = TABLES / "grantham_properties.tsv"
    return frozen(parse_labelled_rows(path.read_text("utf-8"), path.name)[1])


@cache
def chemical_distance(name: str) -> FloatArray:
    """Return one of `DISTANCES`, shape (20, 20)."""
    if name == "grantham":
        path = TABLES / "grantham_distances.dat"
        return frozen(parse_distances(path.read_text("utf-8"), path.name))
    properties = grantham_properties()
    differences = np.abs(properties[:, None] - properties)
    if name in PROPERTIES:
        return frozen(differences[..., PROPERTIES.index(name)])
    _, polarity, volume = np.moveaxis(differences / differences[PAIRS].std(axis=0), -1, 0)
    # Miyata et al. (1979) printed two decimals, and published analyses use their table.
    return frozen(np.hypot(polarity, volume).round(2))
