"""Run a control file and leave the files that codeml would leave."""

import os
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from mlphylo.codeml import outfile, pair_lists, site_lists, supplements
from mlphylo.codeml.fitted import Fitted
from mlphylo.codeml.job import CodemlJob, read_codeml_jobs
from mlphylo.codeml.nei_gojobori import counted_distances
from mlphylo.data.sites import Sites, encode
from mlphylo.errors import InputError
from mlphylo.fitting.results import Result
from mlphylo.formats.control import ControlFile
from mlphylo.formats.files import PathLike, read_text, write_file
from mlphylo.likelihood.threads import thread_count

_SIDE_FILES = (
    *("rst", "rst1", "lnf"),
    *(f"{method}.{name}" for method in ("2ML", "2NG") for name in ("dN", "dS", "t")),
)
# Readers search the whole outfile for codeml's labels, and some open it as ASCII.
_HARMLESS = {" = ": " is ", "lnL": "log-likelihood", ");": "),", "ω": "omega", "κ": "kappa"}


def _comment(message: str) -> str:
    text = " ".join(message.split())
    for label, harmless in _HARMLESS.items():
        text = text.replace(label, harmless)
    return text.encode("ascii", "replace").decode()


def _doubts(result: Result) -> list[str]:
    found = [concern.message for concern in result.concerns]
    return found + [f"{fit.model}: {text}" for fit in result.fits for text in fit.warnings]


class _Run:
    """Gathers the lines of every file, over the data sets."""

    def __init__(self, threads: int) -> None:
        self.threads, self.started = threads, time.monotonic()
        self.files: dict[str, list[str]] = defaultdict(list)
        self.messages: dict[str, None] = {}

    def _remark(self, notes: Iterable[str], warnings: Iterable[str], prefix: str) -> None:
        for kind, texts in (("Note", notes), ("Warning", warnings)):
            for text in dict.fromkeys(texts):
                self.messages[f"{kind}: {prefix}{text}"] = None
                if kind == "Warning":
                    self.files["outfile"].append(_comment(f"{kind}: {text}"))

    def _count(self, sites: Sites) -> None:
        counted = counted_distances(sites)
        self.files["outfile"] += pair_lists.counted_table(sites.names, counted)
        for name, values in counted.items():
            self.files[f"2NG.{name}"] += pair_lists.matrix(sites.names, values)

    def _pairs(self, job: CodemlJob, sites: Sites, prefix: str) -> list[str]:
        pairs, model = job.run_pairs(threads=self.threads), job.models[0]
        warnings = (*job.warnings, *job.as_distances(pairs).warnings)
        self._remark((*job.notes, *sites.notes), warnings, prefix)
        held = {name: job.fix.get(name) for name in ("kappa", "omega")}
        self.files["outfile"] += outfile.codon_heading(sites, job.alignment.source, model, held)
        self._count(sites)
        self.files["outfile"].append(
            f"pairwise comparison, codon frequencies: {outfile.frequency_name(model)}."
        )
        added = pair_lists.pair_files(sites.names, pairs, job.fix)
        fields = added.pop("rst1")
        for name, lines in added.items():
            self.files[name] += lines
        return fields

    def _heading(self, job: CodemlJob, sites: Sites, fits: list[Fitted]) -> None:
        source, first = job.alignment.source, fits[0]
        if not first.has_codons:
            self.files["outfile"] += outfile.protein_heading(sites, source, first)
            return
        held = {"kappa": job.fix.get("kappa"), "omega": fits[-1].fixed_omega}
        self.files["outfile"] += outfile.codon_heading(sites, source, job.models[0], held, fits)
        self._count(sites)  # ete3 forgets any frequencies that come before this table
        self.files["outfile"] += outfile.codon_frequencies(first)

    def _model(self, job: CodemlJob, sites: Sites, on_trees: list[Fitted]) -> None:
        """Add one model's results on every tree."""
        main, rst, first = self.files["outfile"], self.files["rst"], on_trees[0]
        if len(job.models) > 1:
            main += outfile.model_heading(first)
            rst += ["", f"Model {first.site_model}: {outfile.SITE_MODELS[first.site_model]}"]
        n_patterns = first.fit.data.n_patterns
        self.files["lnf"].append(f"{len(on_trees):6} {len(sites.columns):6} {n_patterns:6}")
        for number, fitted in enumerate(on_trees, 1):
            posteriors = site_lists.site_posteriors(fitted)
            main += outfile.tree_section(
                fitted,
                number,
                first.fit.log_likelihood,
                posteriors,
                with_errors=job.standard_errors,
            )
            rst += ["", f"TREE # {number:2}"]
            if posteriors:
                rst += site_lists.class_table(fitted)
            for found in posteriors:
                rst += site_lists.every_site(fitted, found)
            if job.ancestors:
                rst += supplements.ancestors(fitted, sites)
            self.files["lnf"] += supplements.pattern_rows(fitted, sites, number)
        minutes, seconds = divmod(round(time.monotonic() - self.started), 60)
        main += ["", f"Time used: {minutes:2}:{seconds:02}"]

    def _trees(self, job: CodemlJob, sites: Sites, prefix: str) -> list[str]:
        result = replace(job, standard_errors=False, ancestors=False).run(threads=self.threads)
        notes = [*job.notes, *(note for fit in result.fits for note in fit.notes)]
        if len(sites.columns) < sites.n_columns:
            notes.append("As in codeml, sites are numbered among those that are left.")
        self._remark(notes, (*job.warnings, *_doubts(result)), prefix)
        count = len(job.models)
        by_model = [
            [
                Fitted(fit, tree, self.threads)
                for fit, tree in zip(result.fits[k::count], job.trees, strict=True)
            ]
            for k in range(count)
        ]
        self._heading(job, sites, [on_trees[0] for on_trees in by_model])
        fields = []
        for on_trees in by_model:
            self._model(job, sites, on_trees)
            fields += [field for each in on_trees for field in supplements.summary_fields(each)]
        return fields

    def add(self, job: CodemlJob, number: int | None) -> None:
        """Run a data set, which has a number if there are several."""
        if number:
            self.files["outfile"] += ["", "", f"Data set {number}"]
            self.files["rst"] += ["", f"\t{number}"]
        sites = encode(job.alignment, job.models[0].reading, drop_incomplete=job.drop_incomplete)
        analyse = self._pairs if job.pairwise else self._trees
        fields = analyse(job, sites, f"Data set {number}: " if number else "")
        self.files["rst1"].append("\t".join([str(number or ""), *outfile.sizes(sites), *fields]))


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _clear(control: ControlFile) -> dict[str, Path]:
    """Remove the last run's files, so that none can pass for this one's. Return their places."""
    names = {"outfile": control.new_path("outfile") or "mlc"} | {name: name for name in _SIDE_FILES}
    places = {key: Path(name) for key, name in names.items()}
    places = {k: p if _is_device(p) else Path(os.path.realpath(p)) for k, p in places.items()}
    inputs = {os.path.realpath(control.source)} | {
        os.path.realpath(control.path(option))
        for option in ("seqfile", "treefile", "aaRatefile")
        if control.text(option)
    }
    for key, place in places.items():
        if str(place) in inputs:
            raise InputError(f"The output {names[key]} would replace an input. Rename one of them.")
    if list(places.values()).count(places["outfile"]) > 1 and not _is_device(places["outfile"]):
        raise control.refuse("outfile", "another of codeml's files has that name; choose a new one")
    for key, place in places.items():
        try:
            if not _is_device(place):
                place.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot replace {names[key]}: {error.strerror}. Choose another place."
            ) from None
    return places


def run_as_codeml(path: PathLike = "codeml.ctl", *, threads: int | None = None) -> list[str]:
    """Run a control file, and replace codeml's files in the working folder, in codeml's layout.

    Returns:
        Lines for the user, each of which starts with "Note:" or "Warning:".
    """
    places = _clear(ControlFile(read_text(path), os.fspath(path)))
    jobs, run = read_codeml_jobs(path), _Run(thread_count(threads))
    run.files["rst"].append(f"Supplemental results for CODEML ({outfile.MAKER})")
    for number, job in enumerate(jobs, 1):
        run.add(job, number if len(jobs) > 1 else None)
    # The outfile comes last, so that whoever sees it finds the others complete.
    for name in sorted(run.files, key=lambda name: name == "outfile"):
        text = "".join(f"{line}\n" for line in run.files[name])
        if _is_device(places[name]):
            places[name].write_text(text, "utf-8")
        else:
            write_file(places[name], text, overwrite=True)
    return list(run.messages)
