"""What a build keeps of the search for an optimal gate."""

from dataclasses import dataclass

# The two families of a trial that are no named gate.
OPTIMAL = "optimal"
PLAIN = "plain pulse"


@dataclass(frozen=True)
class FamilyTrial:
    """The total `error` of one family at one `duration` in s, in the worst case of the hardware.

    If it `is_bound`, the gate was not compiled: that error is only an estimate, which ruled it out.
    """

    family: str
    duration: float
    error: float
    is_bound: bool = False


@dataclass(frozen=True)
class SearchRecord:
    """The `winner`'s family and `error`, and the other `trials`.

    `ticks` has the length of each Walsh bin. `in_phase` and `quadrature` are the Paley coefficients
    times the duration, in rad, about the azimuth `axis`. All three are empty if a named family won.
    The search was `warm` if it only adjusted an earlier gate.
    """

    winner: str
    error: float
    trials: tuple[FamilyTrial, ...]
    axis: float = 0.0
    ticks: tuple[int, ...] = ()
    in_phase: tuple[float, ...] = ()
    quadrature: tuple[float, ...] = ()
    warm: bool = False

    @property
    def best_named(self) -> FamilyTrial | None:
        """The best trial of a named family."""
        compiled = [trial for trial in self.trials if not trial.is_bound]
        named = [trial for trial in compiled if trial.family not in (OPTIMAL, PLAIN)]
        return min(named, key=lambda trial: trial.error, default=None)
