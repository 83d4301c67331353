"""Results to standard output; notes and progress to standard error."""

from __future__ import annotations

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import mlphylo as ml


def say(message: str) -> None:
    """Write a line to standard error, without the control characters that a name may hold."""
    sys.stderr.write(re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f]", "\ufffd", message) + "\n")
    sys.stderr.flush()


def say_notes(notes: Iterable[str]) -> None:
    """Write each distinct note once."""
    for note in dict.fromkeys(notes):
        say(f"Note: {note}")


@contextmanager
def _bar() -> Iterator[Callable[[ml.Progress], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda step: bar.update(
            task, description=step.message, completed=step.done, total=step.total
        )


@contextmanager
def _lines() -> Iterator[Callable[[ml.Progress], None]]:
    """For a log: every finished step of a short job, and otherwise a line every few seconds."""
    last_time, last_done = time.monotonic(), 0

    def show(step: ml.Progress) -> None:
        nonlocal last_time, last_done
        finished = step.done != last_done and (step.total <= 20 or step.done == step.total)
        if finished or time.monotonic() - last_time > 5:
            score = f": lnL {step.fit.log_likelihood:.3f}" if step.fit else ""
            say(f"[{step.done}/{step.total}] {step.message}{score}")
            last_time, last_done = time.monotonic(), step.done

    yield show


def progress_display() -> AbstractContextManager[Callable[[ml.Progress], None]]:
    """Show progress as a bar in a terminal, and as lines elsewhere."""
    return _bar() if sys.stderr.isatty() else _lines()


def deliver(result: ml.Result, out: Path | None, overwrite: bool, as_json: bool) -> None:
    """Print a result and save it. It is saved even if nothing is reading the output."""
    say_notes(note for fit in result.fits for note in fit.notes)
    try:
        sys.stdout.write(ml.format_json(result) if as_json else ml.format_text(result))
        sys.stdout.flush()
    finally:
        if out is not None:
            ml.write_output(result, out, overwrite=overwrite)
            say(f"Saved the results in {out}")


def run_analysis(
    analysis: Callable[[Callable[[ml.Progress], None]], ml.Result],
    out: Path | None,
    overwrite: bool,
    as_json: bool,
) -> ml.Result:
    """Run an analysis with progress, and deliver it; on Ctrl-C, deliver the fits made so far."""
    if out is not None:
        ml.check_output(out, overwrite=overwrite)
    finished: list[ml.Fit] = []
    try:
        with progress_display() as show:

            def listen(step: ml.Progress) -> None:
                finished.extend([step.fit] if step.fit else [])
                show(step)

            result = analysis(listen)
    except (KeyboardInterrupt, ml.MlphyloError) as stop:
        if finished:
            say(f"Stopped early. Keeping the models fitted so far: {len(finished)}.")
            deliver(ml.Result(tuple(finished)), out, overwrite, as_json)
        if isinstance(stop, KeyboardInterrupt):
            raise ml.MlphyloError("Interrupted.") from None
        raise
    deliver(result, out, overwrite, as_json)
    return result
