"""A refusal advises only the flags that its command has."""

import ast
import re
from pathlib import Path

import pytest
from typer.main import get_command

import mlphylo as ml
from mlphylo.cli.advice import flags_of, with_own_flags
from mlphylo.cli.main import app

FLAGS = {name: flags_of(command) for name, command in get_command(app).commands.items()}
STOP = ">a\nATGTGAAAACCC\n>b\nATGTGGAAGCCC\n>c\nATGTGGAAACCT\n"
CONTROL = """seqfile = gene
treefile = tree
seqtype = 1
CodonFreq = 2
model = 2
NSsites = 2
"""
FAULTS = {
    "a stop": (STOP, "(a:1,b:1,c:1);"),
    "a strange letter": (STOP.replace("TGA", "TGE"), "(a:1,b:1,c:1);"),
    "names with genes": (STOP.replace("TGA", "TGG").replace(">a", ">a|1"), "(a:1,b:1,c:1);"),
    "other names": (STOP.replace("TGA", "TGG"), "(a:1,b:1,x:1);"),
    "no marks": (STOP.replace("TGA", "TGG"), "(a:1,b:1,c:1);"),
    "two marks": (STOP.replace("TGA", "TGG"), "(a #1:1,b #2:1,c:1);"),
}
ARGUMENTS = {
    "fit": "gene -t tree -m branch-site",
    "test": "gene -t tree --method relax --reference nobody",
    "select": "gene -t tree -m branch-site",
    "batch": "gene -t tree -m branch-site --out out --workers 1",
    "tree": "gene -t tree -m branch-site --compare",
    "distance": "gene -m branch-site",
    "pam": "gene -t tree --show nothing",
    "simulate": "-t tree -m branch-site --sites 3",
    "report": "gene",
    "codeml": "control --json",
}


def flags_in(text):
    return set(re.findall(r"(?<![\w-])(?:--[a-z][a-z-]*[a-z]|-[mt]\b)", text))


def worded(node):
    """Return the text of a string in the source, with X for what is filled in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(
            part.value if isinstance(part, ast.Constant) else "X" for part in node.values
        )
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


def refusals(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("Error") and node.args:
            yield worded(node.args[0])


def test_every_command_is_tried():
    assert set(ARGUMENTS) == set(FLAGS)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_command_advises_only_its_own_flags(name, fault, command, write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(FAULTS[fault][0], "gene")
    write(FAULTS[fault][1], "tree")
    write(CONTROL, "control")
    status, out, err = command(name, *ARGUMENTS[name].split())
    assert status == 2, err
    assert "control has" not in err  # the fault itself was reached
    assert flags_in(out + err) <= FLAGS[name], err


def test_every_flag_in_a_refusal_exists_and_each_command_s_own_file_keeps_to_its_own():
    package, n_flags = Path(ml.__file__).parent, 0
    for path in package.rglob("*.py"):
        own = FLAGS.get(path.stem) if path.parent.name == "cli" else None
        for text in refusals(path):
            n_flags += len(flags_in(text))
            assert flags_in(text) <= (own or set().union(*FLAGS.values())), (path, text)
    assert n_flags > 50


@pytest.mark.parametrize(
    ("message", "kept"),
    [
        ("It has a stop. Correct it, or pass --mask-stops.", "It has a stop. Correct it."),
        ("It has a stop. Pass --mask-stops, or correct it.", "It has a stop. Correct it."),
        ("It has a gap (to go on, pass --mask-stops (or so)). Fix it.", "It has a gap. Fix it."),
        ("No root. Root it with --outgroup NAME. Or stop.", "No root. Or stop."),
        ("Used the first; see --tree-number.", "Used the first."),
        ("It exists. Pass --overwrite.", "It exists. Pass --overwrite."),
        ("No. Use mlphylo distance -m M0.", "No. Use mlphylo distance -m M0."),
        ("No. It has a--code and --unknown.", "No. It has a--code and --unknown."),
    ],
)
def test_only_the_remedy_that_cannot_be_followed_is_taken_out(message, kept):
    assert with_own_flags(message, FLAGS, "report") == kept
