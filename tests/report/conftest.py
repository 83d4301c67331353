from dataclasses import replace

import pytest

import mlphylo as ml

HOSTILE = ("<script>alert(1)</script>", "=cmd()", "a$b$", "it's (x):1", "_\\frac{é狐&amp;", "../up")


@pytest.fixture(scope="session")
def hostile(small):
    """A result in which the source, the sequences and a mark have names that could do harm."""
    alignment, tree = small
    new = dict(zip(alignment.names, HOSTILE, strict=True))
    tree = replace(tree, labels=tuple(new.get(label, "") for label in tree.labels))
    tree = ml.mark_branches(tree, HOSTILE[0], mark="$</svg>$")
    alignment = replace(alignment, names=HOSTILE, source="</title><img src=x>")
    return ml.add_details(ml.fit_models(alignment, tree, "M0,branch,M2a,B2"), ancestors=True)


@pytest.fixture(scope="session")
def hostile_folder(hostile, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    ml.write_output(hostile, folder, regions={"$x^$ <b>": (5, 30), "overlap": (20, 40)})
    return folder
