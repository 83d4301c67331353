"""Choose among candidate models, as ProtTest does."""

import itertools
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from mlphylo.arrays import FloatArray
from mlphylo.data.alignment import Alignment
from mlphylo.data.alphabet import reading_named
from mlphylo.data.sites import encode
from mlphylo.errors import InputError, MlphyloError, listing
from mlphylo.fitting.fixed_values import share_fixed
from mlphylo.fitting.maximiser import Maximiser
from mlphylo.fitting.options import Options
from mlphylo.fitting.problem import Problem, held_lengths
from mlphylo.fitting.results import Fit, Listener, Progress, Result
from mlphylo.fitting.summary import summarise
from mlphylo.formats.files import PathLike, read_text
from mlphylo.formats.objects import AlignmentLike, TreeLike, as_data
from mlphylo.formats.prottest import ProtTestReport, parse_prottest
from mlphylo.likelihood.threads import single_blas_thread, thread_count
from mlphylo.model_choice.cross_validation import CrossValidation
from mlphylo.model_choice.ranking import criterion_name, ordered, rank
from mlphylo.model_choice.warm_starts import Survey
from mlphylo.models.base import Model
from mlphylo.models.catalogue import Models, model, model_list, options_of
from mlphylo.models.nucleotide.reversible import SCHEMES
from mlphylo.models.protein.empirical import PROTTEST_MATRICES
from mlphylo.trees.bionj import starting_tree


def candidate_models(matrices: Models = "protein", *, gamma_classes: int = 4) -> list[Model]:
    """Return each matrix plain, +I, +G and +I+G; for proteins, each also with +F.

    "protein" stands for ProtTest's 15 matrices, and "dna" for the six nucleotide models.
    """
    sets = {"protein": PROTTEST_MATRICES, "dna": tuple(SCHEMES)}
    if isinstance(matrices, str):
        matrices = sets.get(matrices.lower(), matrices)
    choices = {
        "invariant": (False, True),
        "gamma_classes": (0, gamma_classes),
        "observed": (False, True),
    }
    models = []
    for matrix in model_list(matrices):
        own = [name for name in choices if name in options_of(matrix)]
        if any(getattr(matrix, name) for name in own):
            raise InputError(
                f"{matrix.name} is a whole model, and each matrix gets +I, +G and +F in turn. "
                "Give the matrix alone, or name whole models with -m."
            )
        for values in itertools.product(*(choices[name] for name in own)):
            models.append(model(matrix, **dict(zip(own, values, strict=True))))
    return model_list(models)


def _candidates(
    alignment: Alignment, models: Models | None, also: list[str | Model], read_as: str | None
) -> list[Model]:
    wanted: set[str] = {reading_named(read_as)} if read_as else set()
    listed = model_list(also) if also else []
    if models is None:
        protein = "protein" in (wanted or {str(alignment.kind), *(each.reading for each in listed)})
        models = candidate_models("protein" if protein else "dna")
    listed = model_list([*model_list(models), *listed])
    examples = {each.reading: each.name for each in listed}
    if len(wanted | set(examples)) > 1:
        found = [f"{name} reads them as {reading} data" for reading, name in examples.items()]
        raise InputError(
            "Likelihoods of different data cannot be ranked together: "
            f"{listing([*found, *(f'{each} was asked for' for each in wanted)])}. Choose one kind."
        )
    return listed


def _read_report(path: PathLike, n_sites: int) -> tuple[ProtTestReport, list[str]]:
    source = os.fspath(path)
    report = parse_prottest(read_text(path), source)
    model_list(list(report.models))  # an unknown name should fail before the fits, not after
    if report.sample_size in (None, n_sites):
        return report, []
    return report, [
        f"{source} has a sample size of {report.sample_size}, but there are {n_sites} sites here. "
        "Is it a report on the same alignment?"
    ]


def _by_name(failures: Mapping[Model, MlphyloError]) -> dict[str, str]:
    """Return the messages by name, joining those of models that share one."""
    messages: dict[str, list[str]] = {}
    for name, message in sorted((each.name, str(error)) for each, error in failures.items()):
        messages.setdefault(name, []).append(message)
    return {name: " ".join(own) for name, own in messages.items()}


def select_model(
    alignment: AlignmentLike,
    tree: TreeLike | None = None,
    models: Models | None = None,
    *,
    also: Iterable[str | Model | Fit] = (),
    read_as: str | None = None,
    criterion: str = "BIC",
    cross_validate: bool = False,
    prottest: PathLike | None = None,
    fix: Mapping[str, float] | None = None,
    fix_branch_lengths: bool = False,
    drop_incomplete: bool = False,
    mask_misaligned: bool = False,
    outgroup: Sequence[str] | str | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: Listener | None = None,
) -> Result:
    """Fit candidate models and rank them. The best is `fits[0]`, which alone keeps its sites.

    A model that fails is named in `selection.failures`, and the rest go on.

    Args:
        tree: By default, a BIONJ tree.
        models: By default ProtTest's 120 for protein, and 24 nucleotide models for DNA.
        also: More models, or finished fits to the same data, to join the table.
        read_as: "protein" translates coding DNA.
        criterion: "BIC", "AIC" or "AICc".
        cross_validate: Also score how well each model predicts hidden residues.
        prottest: A ProtTest 3 report, whose lnL and ranks are listed beside ours.

    The other options are those of `fit`.
    """
    options = Options(
        fix=fix or {},
        fix_branch_lengths=fix_branch_lengths,
        drop_incomplete=drop_incomplete,
        mask_misaligned=mask_misaligned,
        outgroup=outgroup,
        seed=seed,
        threads=thread_count(threads),
        progress=progress,
    )
    return fit_and_rank(
        alignment,
        tree,
        models,
        options,
        also=also,
        read_as=read_as,
        criterion=criterion_name(criterion),
        cross_validate=cross_validate,
        prottest=prottest,
    )


def fit_and_rank(
    alignment: AlignmentLike,
    tree: TreeLike | None,
    models: Models | None,
    options: Options,
    *,
    criterion: str,
    read_as: str | None,
    also: Iterable[str | Model | Fit] = (),
    cross_validate: bool = False,
    prottest: PathLike | None = None,
) -> Result:
    """Do the work of `select_model`, with a criterion that `criterion_name` has spelled."""
    alignment, tree = as_data(alignment, tree)
    extra = list(model_list(also) if isinstance(also, str) else also)
    given = [each for each in extra if isinstance(each, Fit)]
    read_as = read_as or ("protein" if prottest is not None and models is None else None)
    listed = _candidates(alignment, models, [e for e in extra if not isinstance(e, Fit)], read_as)
    build_tree = tree is None
    if tree is None:
        sites = encode(alignment, listed[0].reading, drop_incomplete=options.drop_incomplete)
        tree = starting_tree(sites).with_notes(["No tree was given, so a BIONJ tree was built."])
    problem = Problem(alignment, tree, options)
    sites = problem.sites(listed[0])
    if others := [fit.model for fit in given if fit.data.fingerprint != sites.fingerprint]:
        raise InputError(f"The fit of {listing(others)} is to other data, so it cannot be ranked.")
    report, doubts = (None, []) if prottest is None else _read_report(prottest, len(sites.columns))
    maximiser = Maximiser(problem, threads=options.threads if len(listed) == 1 else 1)
    held_lengths(problem.setup(listed[0]), options.fix_branch_lengths)
    survey = Survey(
        maximiser, dict(zip(listed, share_fixed(maximiser, listed, options.fix), strict=True))
    )
    validation = None
    if cross_validate:
        validation = CrossValidation(problem, listed[0], build_tree=build_tree)
    fits: dict[Model, Fit] = {}
    scores: dict[Model, FloatArray] = {}

    def done(each: Model) -> None:
        if each in survey.peaks:
            fits[each] = summarise(maximiser, survey.peaks[each], with_sites=False)
        message = f"{'Fitted' if each in fits else 'Could not fit'} {each.name}"
        options.tell(
            Progress(message, len(fits) + len(survey.failures), len(listed), fits.get(each))
        )

    with single_blas_thread:
        survey.run(options.threads, done)
        if not fits:
            raise survey.failures[listed[0]]
        leader = ordered(list(fits.values()), criterion)[0]
        best = next(each for each, fit in fits.items() if fit is leader)
        fits[best] = summarise(maximiser, survey.peaks[best])
        if validation:
            validation.run(survey.peaks)
            scores = validation.scores
            for name, message in _by_name(validation.failures).items():
                doubts.append(f"{name} could not be cross-validated. {message}")
        fits[best] = replace(fits[best], warnings=(*fits[best].warnings, *doubts))
    by_fit = {fits[each]: own for each, own in scores.items()}
    return rank([*fits.values(), *given], criterion, _by_name(survey.failures), report, by_fit)
