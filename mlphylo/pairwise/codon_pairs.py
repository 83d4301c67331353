"""dN and dS for every two sequences, as in codeml's pairwise mode."""

import numpy as np

from mlphylo.concerns.saturation import find_saturated_ds
from mlphylo.data.alignment import Alignment
from mlphylo.data.sites import encode
from mlphylo.data.table import Table
from mlphylo.errors import InputError
from mlphylo.fitting.coordinates import check_fixed
from mlphylo.fitting.options import Options
from mlphylo.likelihood.threads import single_blas_thread
from mlphylo.models.base import Model
from mlphylo.pairwise.distances import Distances
from mlphylo.pairwise.pair_fits import fit_pairs
from mlphylo.trees.bionj import starting_tree

_ESTIMATES = ("kappa", "omega", "dn", "ds", "n_sites", "s_sites")


def codon_pairs(alignment: Alignment, model: Model, options: Options) -> Table:
    """Fit a model with one ω to each pair, with that pair's own frequencies."""
    if len(alignment.names) < 2:
        raise InputError(f"{alignment.source} has one sequence; a pair needs two.")
    sites = encode(alignment, "codon", drop_incomplete=options.drop_incomplete)
    two = sites.reordered(sites.names[:2])
    check_fixed(model.parameters(model.context(sites, starting_tree(two))), options.fix, model.name)
    with single_blas_thread:
        found = fit_pairs(alignment, sites, model, options, errors=False)
    first, second = np.array(sites.names, object)[np.array(np.triu_indices(len(sites.names), 1))]
    return Table(
        {"first": first, "second": second}
        | {"log_likelihood": found["log_likelihood"], "t": found["distance"]}
        | {name: found[name] for name in _ESTIMATES}
    )


def as_distances(pairs: Table, names: tuple[str, ...], model: Model) -> Distances:
    """Return the table of `codon_pairs` in the form that reports take, with its concerns."""
    concerns = find_saturated_ds(names, pairs["ds"])
    columns = {
        "sites": np.rint(np.nan_to_num(pairs["n_sites"] + pairs["s_sites"]) / 3).astype(np.int64),
        "distance": pairs["t"],
        "variance": np.full(pairs.n_rows, np.nan),
    }
    return Distances(
        names=names,
        method=f"ml {model.name}",
        pairs=Table(columns | {name: pairs[name] for name in (*_ESTIMATES, "log_likelihood")}),
        warnings=tuple(concern.message for concern in concerns),
        concerns=concerns,
    )
