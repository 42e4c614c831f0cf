"""How much of the noise at each frequency a run lets through.

A run's *passband* is P(ω) = |R_x(ω)|² + |R_y(ω)|², from its delivered waveform. Gaussian noise of
the two-sided density S gives it the exponent χ = (2/π) ∫ S P dω, over ω > 0. A fit needs that
integral for thousands of spectra, so each run's ∫ P dω is tabulated once, as a spline.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import FloatArray
from ..calibration.moving_noise import transverse_power
from ..circuits.result import Run
from ..noise_spectra.base import Noise
from ..progress import each

# Frequencies are tabulated as the phase ωT, for a run of the duration T.
_STEP = 1.25  # a passband's fastest ripple has the period 2π, so a cubic spline is right to 0.2%
_FIRST_PHASES = np.append(0, np.geomspace(0.02, 8, 40))  # closer, since slow noise is strong
_LEAST_PHASE = 64.0  # of any table
_PHASE_PER_PLAY = 4 * math.pi  # a table holds at least the first and the third harmonic
_MOST_WORK = 5e5  # phases times plays, for a table that goes further
_MOST_PHASES = 4000  # the same for a run with few plays
_LINE_EDGES = np.sinh(np.linspace(-7, 7, 161))  # in half widths; bins over which a line is flat
_LINE_SHARES = np.diff(np.arctan(_LINE_EDGES)) / math.pi


class Passbands:
    """Those of these `runs` for one `noise`. They are resolved up to `highest` rad/s, if quick.

    Beyond its table a passband is F / ω², with the mean F of the table's last octave. Each method
    gives an array with a row for each run.

    Attributes:
        durations: That of each run, in s.
        static: P(0), in s² for dephasing and in rad² for amplitude noise.
        totals: ∫ P dω.
        centres: The median of ω under P, in rad/s.
    """

    def __init__(self, runs: Sequence[Run], noise: Noise, highest: float) -> None:
        from scipy.interpolate import CubicSpline, PPoly

        self.durations = np.array([run.duration for run in runs])
        integrals = []
        tails = []
        centres = []
        for run in each(runs):
            phases = _phases(run, highest)
            decoded = run.circuit.contexts.decoded
            powers = transverse_power(decoded, run.index, noise, phases / run.duration)
            integrals.append(CubicSpline(phases, powers).antiderivative())
            tails.append(np.mean((powers * phases**2)[phases > phases[-1] / 2]))
            sums = integrals[-1](phases)
            centres.append(np.interp(sums[-1] / 2, sums, phases) / run.duration)
        self.centres = np.array(centres)
        self._tails = np.array(tails)[:, None]

        # The splines are laid end to end, so that one call evaluates them all.
        lengths = np.array([integral.x[-1] for integral in integrals])
        self._starts = (np.cumsum(lengths) - lengths)[:, None]
        self._ends = lengths[:, None] - _STEP
        breaks = [start + x.x[:-1] for start, x in zip(self._starts, integrals, strict=True)]
        coefficients = np.hstack([integral.c for integral in integrals])
        self._integral = PPoly(coefficients, np.concatenate([*breaks, [lengths.sum()]]))
        self.static = self.at(np.zeros(1))[:, 0]
        self.totals = self.within(np.array([0, math.inf]))[:, 0]

    def at(self, omega: FloatArray) -> FloatArray:
        """P at these frequencies in rad/s."""
        phases = np.outer(self.durations, omega)
        tabulated = self._integral(self._starts + np.minimum(phases, self._ends), 1)
        beyond = self._tails / np.maximum(phases, self._ends) ** 2
        return np.where(phases < self._ends, np.maximum(tabulated, 0), beyond)

    def within(self, edges: FloatArray) -> FloatArray:
        """∫ P dω over each bin between these rising `edges` in rad/s."""
        phases = np.outer(self.durations, edges)
        sums = self._integral(self._starts + np.minimum(phases, self._ends))
        sums -= self._tails / np.maximum(phases, self._ends)
        return np.asarray(np.maximum(np.diff(sums), 0) / self.durations[:, None])

    def of_line(self, centre: float, half_width: float) -> FloatArray:
        """The mean of P under a Lorentzian line, or P itself for a line of no width."""
        if not half_width:
            return self.at(np.array([centre]))[:, 0]
        edges = centre + half_width * _LINE_EDGES
        return np.asarray(self.within(np.maximum(edges, 0)) @ (_LINE_SHARES / np.diff(edges)))


def _phases(run: Run, highest: float) -> FloatArray:
    """The values of ωT at which a run's passband is tabulated."""
    plays = max(run.gate_count, 1)
    affordable = _STEP * min(_MOST_WORK / plays, _MOST_PHASES)
    wanted = max(min(highest * run.duration, affordable), _LEAST_PHASE)
    # Each last octave then holds a whole number of a train's harmonics.
    unit = _PHASE_PER_PLAY * plays
    last = unit * math.ceil(wanted / unit)
    return np.append(_FIRST_PHASES, np.arange(_FIRST_PHASES[-1] + _STEP, last, _STEP))
