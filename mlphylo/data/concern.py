"""A reason to distrust the data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Concern:
    """Something in the data that can mislead a model, however well the model is fitted.

    Attributes:
        kind: Such as "misalignment" or "saturation".
        message: What was seen, and what to do about it.
        sites: The sites concerned, numbered from 1 as in the original alignment.
        sequences: The names of the sequences concerned.
    """

    kind: str
    message: str
    sites: tuple[int, ...] = ()
    sequences: tuple[str, ...] = ()
