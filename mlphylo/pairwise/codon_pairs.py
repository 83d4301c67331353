"""dN and dS for every two sequences, as in codeml's pairwise mode."""

from itertools import combinations

from mlphylo.data.alignment import Alignment
from mlphylo.data.sites import encode
from mlphylo.data.table import Table
from mlphylo.data.tree import Node, from_nodes
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.fitting.problem import Problem
from mlphylo.models.base import Model
from mlphylo.models.codon.model import CodonModel
from mlphylo.pairwise.likelihood_distances import _of_pair


def codon_pairs(alignment: Alignment, model: Model, options: Options) -> Table:
    """Fit a model with one ω to each pair, with that pair's own frequencies."""
    assert isinstance(model, CodonModel)
    sites, rows = encode(alignment, "codon", drop_incomplete=options.drop_incomplete), []
    for one, other in combinations(range(len(sites.names)), 2):
        row: dict[str, object] = {"first": sites.names[one], "second": sites.names[other]}
        if pair := _of_pair(alignment, sites, (one, other)):
            problem = Problem(pair, from_nodes(Node(children=[Node(n) for n in pair.names])))
            peak = Maximiser(problem).peak(model, options.fix)
            t, omega = peak.tree.total_length, peak.estimates["omega"]
            share = model.class_omegas(peak.estimates, problem.setup(model).context)[1]
            ds = t / 3 / (1 - share + share * omega)
            row |= {"log_likelihood": peak.log_likelihood, "t": t}
            row |= {"kappa": peak.estimates["kappa"], "omega": omega, "dn": omega * ds, "ds": ds}
            row |= {"n_sites": pair.length * share, "s_sites": pair.length * (1 - share)}
        rows.append(row)
    return Table.from_rows(rows)
