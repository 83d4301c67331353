"""Print our estimates beside Yang (2000): `python -m benchmarks.yang2000 [ALIGNMENT TREE]`."""

import argparse

import mlphylo as ml
from benchmarks.inputs import cytb26
from mlphylo.report.columns import aligned

# Tables 1 and 2 of Yang (2000): lnL, κ, dN/dS, tree
# length, and the classes. B4's classes are put in our order, by their overall ω.
PAPER = {
    "A1": (-12285.15, 6.51, 0.041, 19.3, "ω 0.041"),
    "A2": (-11892.55, 6.83, 0.042, 20.4, "p 0.731 0.269\nω 0.007 0.137"),
    "A3": (-11849.46, 7.17, 0.044, 21.4, "p 0.618 0.262 0.119\nω 0.003 0.058 0.225"),
    "A4": (-11846.02, 7.20, 0.044, 21.5, "p 0.584 0.243 0.121 0.052\nω 0.002 0.043 0.138 0.306"),
    "B1": (-12200.51, 7.07, 0.042, 20.0, "a 0.086\nb 2.832"),
    "B2": (-11805.70, 7.76, 0.042, 21.9, "p 0.752 0.248\na 0.036 0.277\nb 6.462 2.498"),
    "B3": (
        *(-11758.40, 8.19, 0.044, 23.0),
        "p 0.607 0.277 0.116\na 0.011 0.172 0.382\nb 5.612 4.646 1.970",
    ),
    "B4": (
        *(-11747.95, 8.50, 0.043, 23.5),
        "p 0.548 0.102 0.248 0.103\na 0.007 0.817 0.169 0.417\nb 3.871 31.105 3.982 2.086",
    ),
}


def _classes(fit: ml.Fit) -> str:
    columns = {"p": "proportion"} if fit.classes.n_rows > 1 else {}
    columns |= {"a": "a", "b": "b"} if "a" in fit.classes else {"ω": "omega"}
    return "\n".join(
        " ".join([symbol, *(f"{value:.3f}" for value in fit.classes[column])])
        for symbol, column in columns.items()
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", help="an alignment and a tree; by default the example")
    parser.add_argument("--code", default="2")
    arguments = parser.parse_args()
    alignment, tree = cytb26()
    if arguments.files:
        alignment = ml.read_alignment(arguments.files[0], code=arguments.code)
        tree = ml.read_tree(arguments.files[-1])
    rows = []
    for fit in ml.fit_models(alignment, tree, list(PAPER), drop_incomplete=True).fits:
        ours = (fit.log_likelihood, fit.parameters["kappa"], fit.statistics["dn_ds"])
        for source, numbers in (
            ("mlphylo", (*ours, fit.tree_length, _classes(fit))),
            ("paper", PAPER[fit.model]),
        ):
            cells = map(format, numbers, (".2f", ".2f", ".3f", ".1f", ""))
            rows.append([fit.model, source, *cells])
    print(aligned(["Model", "From", "lnL", "κ", "dN/dS", "Length", "Classes"], rows, "<<>>>><"))


if __name__ == "__main__":
    main()
