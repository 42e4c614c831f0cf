"""Whether a program fits a target. Each target states its memories as `Limit` values."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

_Form = TypeVar("_Form")
_Program = TypeVar("_Program")


class DoesNotFit(Exception):
    """A program that the target cannot hold, or cannot keep up with.

    `problem` is a sentence without its subject, such as "sends its waves too slowly". The caller
    knows whether the subject is a run or a set of gates, and raises the error that the user sees.
    """

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(problem)
        self.problem = problem
        self.remedy = remedy

    def about(self, subject: str) -> str:
        """The problem of a subject such as "run 3", and the remedy."""
        return f"{subject} {self.problem}. {self.remedy}".rstrip()


class OverLimit(DoesNotFit):
    """A program that needs too much. `need` is like "150 plays, and the core has 100"."""

    def __init__(self, need: str, remedy: str = "") -> None:
        super().__init__(f"needs {need}", remedy)
        self.need = need


@dataclass(frozen=True)
class Limit:
    """A target holds at most `most` of a `resource`, which is a plural noun such as "plays".

    `wording` describes an excess, with the fields {needed}, {resource} and {most}.
    """

    resource: str
    most: int
    wording: str
    remedy: str = ""

    def check(self, needed: int) -> None:
        """Raise OverLimit if the target does not hold that many."""
        if needed > self.most:
            need = self.wording.format(needed=needed, resource=self.resource, most=self.most)
            raise OverLimit(need, self.remedy)


def first_that_fits(
    forms: Iterable[_Form],
    write: Callable[[_Form], _Program],
    refusal: Callable[[Sequence[DoesNotFit]], DoesNotFit] | None = None,
) -> _Program:
    """Write a program in one form after another, and return the first that fits.

    If none fits, raise what `refusal` makes of all the reasons, or else the first form's reason.
    """
    reasons = []
    for form in forms:
        try:
            return write(form)
        except DoesNotFit as reason:
            # The traceback would keep the whole rejected program in memory.
            reasons.append(reason.with_traceback(None))
    if refusal is None:
        raise reasons[0]
    raise refusal(reasons)
