"""A line as a delay and a product of sections, and what it does to a tone or to held levels."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...arrays import ComplexArray, FloatArray
from ...numerics.poles import UNITY, PoleSum
from ...pulse import unit_vectors
from .sections import BranchSection, LowPassSection, ReflectionSection, Section

_LAST_DECAY = 30  # time constants, after which a transient is under 1e-13 and is not worked out
_KEPT_PRODUCTS = 64  # of sections; about as many as one Jacobian needs


class SignalCopy(NamedTuple):
    """A copy of the signal that comes `delay` s late, times `weight`."""

    delay: float
    weight: complex


@dataclass(frozen=True, eq=False)
class Remainder:
    """What no section explains: an impulse response that is constant between `knots`, in s.

    Piece k lies between knots k and k + 1, and has the integral `areas[k]`.
    """

    knots: FloatArray
    areas: ComplexArray

    def responses(self, omega: FloatArray) -> ComplexArray:
        """The transfer function of each piece at unit area, shaped (frequencies, pieces).

        It is exp(-iω middle) sin(ω width / 2) / (ω width / 2), with ω in rad/s.
        """
        widths = np.diff(self.knots)
        middles = self.knots[:-1] + widths / 2
        omega = omega[:, None]
        return np.asarray(np.exp(-1j * omega * middles) * np.sinc(omega * widths / math.tau))

    def response(self, omega: FloatArray) -> ComplexArray:
        """The transfer function of all the pieces together."""
        return self.responses(omega) @ self.areas

    def step(self, times: FloatArray) -> ComplexArray:
        """The step response of all the pieces together."""
        return np.asarray(np.interp(times, self.knots, np.append(0, np.cumsum(self.areas))))

    def plus(self, other: "Remainder") -> "Remainder":
        """The sum of the two impulse responses."""
        knots = np.union1d(self.knots, other.knots)
        return Remainder(knots, np.diff(self.step(knots) + other.step(knots)))

    def steps(self, times: FloatArray) -> FloatArray:
        """The step response of each piece at unit area, shaped (times, pieces)."""
        ramps = (times[:, None] - self.knots[:-1]) / np.diff(self.knots)
        return np.asarray(ramps.clip(0, 1))


@dataclass(frozen=True, eq=False)
class LineModel:
    """H(s) = exp(-s `delay`) (the product of the `sections` + the `remainder`).

    With `only_remainder`, that product is zero: the model is the data themselves, smoothed.
    """

    delay: float
    sections: tuple[Section, ...] = ()
    remainder: Remainder | None = None
    only_remainder: bool = False

    @property
    def low_passes(self) -> list[LowPassSection]:
        """The sections that have no zeros."""
        return [section for section in self.sections if isinstance(section, LowPassSection)]

    @property
    def branches(self) -> list[BranchSection]:
        """The other sections, each of which adds a copy to the signal."""
        return [section for section in self.sections if isinstance(section, BranchSection)]

    @functools.cached_property
    def echoes(self) -> list[ReflectionSection]:
        """The sections that are reflections."""
        return [section for section in self.sections if isinstance(section, ReflectionSection)]

    @functools.cached_property
    def poles(self) -> PoleSum:
        """The product of all sections but the echoes."""
        if self.only_remainder:
            return PoleSum(0, UNITY.poles, UNITY.residues)
        return _product(tuple(section for section in self.sections if section not in self.echoes))

    @functools.cached_property
    def copies(self) -> list[SignalCopy]:
        """The signal itself, each echo, and the echoes of echoes. The last comes latest."""
        copies = [SignalCopy(0.0, 1 + 0j)]
        for echo in self.echoes:
            copies += [
                SignalCopy(copy.delay + echo.delay, copy.weight * echo.weight) for copy in copies
            ]
        return copies

    @property
    def lag(self) -> float:
        """The group delay that the low-passes add, in s."""
        return sum(section.lag for section in self.sections)

    def with_sections(self, sections: Sequence[Section]) -> Self:
        """With other sections, and a delay at which the bulk of a signal arrives as before."""
        changed = replace(self, sections=tuple(sections))
        return replace(changed, delay=self.delay + self.lag - changed.lag)

    def plus(self, addition: Remainder) -> Self:
        """With that impulse response added to the remainder."""
        if self.remainder:
            addition = self.remainder.plus(addition)
        return replace(self, remainder=addition)

    def response(self, omega: FloatArray) -> ComplexArray:
        """The transfer function H(iω), at frequencies in rad/s."""
        return self.combined(lambda part: part.response(omega), unit_vectors(-omega * self.delay))

    def combined(
        self, response_of: Callable[[Section | Remainder], ComplexArray], of_delay: ComplexArray
    ) -> ComplexArray:
        """The transfer function, from those of its parts and that of its delay."""
        response = np.zeros_like(of_delay) if self.only_remainder else of_delay
        for section in self.sections:
            response = response * response_of(section)
        if self.remainder:
            response = response + of_delay * response_of(self.remainder)
        return response

    def step(self, times: FloatArray) -> ComplexArray:
        """The response to a unit step at time zero, at times in s."""
        output = self._step_of_sections(times - self.delay)
        if self.remainder:
            output += self.remainder.step(times - self.delay)
        return output

    def _step_of_sections(self, elapsed: FloatArray) -> ComplexArray:
        """What `held` gives for one level, so many s after the onset, but quicker with echoes.

        Copy j arrives at t_j with the weight w_j. After copy k has arrived, a pole p puts out
        g (Σ w_j - c_k exp(p (t - t_k))), where c_k = Σ w_j exp(p (t_k - t_j)) over j ≤ k. So each
        time needs one exponential for each pole, however many copies there are.
        """
        poles = self.poles.poles
        gains = -self.poles.residues / poles
        copies = sorted(self.copies, key=lambda copy: copy.delay)
        arrivals = np.array([copy.delay for copy in copies])
        weights = np.array([copy.weight for copy in copies])
        settled = np.cumsum(weights) * (self.poles.direct + gains.sum())
        ages = np.abs(arrivals[:, None] - arrivals)
        decayed = np.tril(np.exp(poles[:, None, None] * ages))
        amplitudes = (decayed @ weights).T * gains  # g c_k, shaped (copies, poles)

        started = elapsed > 0
        latest = arrivals.searchsorted(elapsed[started]) - 1
        since_latest = elapsed[started] - arrivals[latest]
        exponents = since_latest[:, None] * poles
        decays = np.exp(exponents, np.zeros_like(exponents), where=exponents.real > -_LAST_DECAY)
        transients = amplitudes[latest] * decays
        output = np.zeros(len(elapsed), np.complex128)
        output[started] = settled[latest] - transients.sum(axis=1)
        return output

    def held(self, levels: ComplexArray, period: float, times: FloatArray) -> ComplexArray:
        """The sections' response to levels that each last `period` s, the last of them for ever.

        A pole p with the residue r has the gain g = -r / p for a constant input. At a time τ
        after the level x_n has begun, that pole puts out g (x_n + d_n exp(p τ)). Here d_n is how
        far the pole was from x_n when x_n began. The result is shaped like `times`.
        """
        poles = self.poles.poles
        gains = -self.poles.residues / poles
        settled_gain = self.poles.direct + gains.sum()
        distances = _distances_at_edges(levels, poles, period)
        output = np.zeros(len(times), np.complex128)
        for copy in self.copies:
            onset = self.delay + copy.delay
            started = times > onset
            elapsed = times[started] - onset
            index = np.minimum(elapsed / period, len(levels) - 1).astype(np.int64)
            since_edge = elapsed - index * period
            transient = (distances[index] * np.exp(since_edge[:, None] * poles)) @ gains
            output[started] += copy.weight * (levels[index] * settled_gain + transient)
        return output

    def __str__(self) -> str:
        if self.remainder and self.only_remainder:
            return f"a smoothed impulse response of {len(self.remainder.areas)} points"
        parts = [str(section) for section in self.sections] or ["a flat response"]
        if self.remainder:
            parts.append(f"a remainder of {len(self.remainder.areas)} points")
        if len(parts) == 1:
            return parts[0]
        return f"{'; '.join(parts[:-1])} and {parts[-1]}"


@functools.lru_cache(maxsize=_KEPT_PRODUCTS)
def _product(sections: tuple[Section, ...]) -> PoleSum:
    """Their poles. The fit changes one section at a time, so the product before that is kept."""
    if not sections:
        return UNITY
    if len(sections) == 1:
        return sections[0].poles
    return _product(sections[:-1]).times(sections[-1].poles)


def _distances_at_edges(levels: ComplexArray, poles: ComplexArray, period: float) -> ComplexArray:
    """d_n = exp(p period) d_(n-1) - (x_n - x_(n-1)) for each pole p, shaped (levels, poles)."""
    jumps = np.diff(levels, prepend=0)
    distances = np.repeat(-jumps[:, None], len(poles), axis=1)
    if len(levels) > 1:
        from scipy.signal import lfilter

        for column, decay in enumerate(np.exp(poles * period)):
            distances[:, column] = lfilter([1], [1, -decay], distances[:, column])
    return distances
