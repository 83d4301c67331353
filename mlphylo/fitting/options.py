"""The options of an analysis, as one value that every layer below the public functions takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mlphylo.errors import InputError
from mlphylo.fitting.counts import check_counts, check_seed
from mlphylo.fitting.results import Listener, Progress


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `fit`, checked. `threads` is a number here: see `thread_count`."""

    fix: Mapping[str, float] = field(default_factory=dict)
    fix_branch_lengths: bool = False
    proportional_branch_lengths: bool = False
    drop_incomplete: bool = False
    mask_misaligned: bool = False
    outgroup: Sequence[str] | str | None = None
    reference: str | None = None
    extra_starts: int = 0
    seed: int = 0
    threads: int = 1
    progress: Listener | None = None

    def __post_init__(self) -> None:
        check_counts(extra_starts=self.extra_starts)
        check_seed(self.seed)
        if self.fix_branch_lengths and self.proportional_branch_lengths:
            raise InputError(
                "--fix-branch-lengths keeps the tree's lengths, and --proportional-branch-lengths "
                "scales them. Give one of the two."
            )
        object.__setattr__(self, "fix", dict(self.fix))  # the caller may go on to change its own

    @property
    def uses_given_lengths(self) -> bool:
        """Whether the tree's own lengths matter."""
        return self.fix_branch_lengths or self.proportional_branch_lengths

    def tell(self, step: Progress) -> None:
        """Pass a step to `progress`, if there is one."""
        if self.progress:
            self.progress(step)


DEFAULTS = Options()
