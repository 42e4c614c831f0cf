"""Kinds of bounds for `descend`, each with the damped step that stays within them.

Every `step` minimises |r + J δ|² + λ² |δ|² over the allowed steps δ. The residuals r are shaped
(residuals,), the Jacobian J is shaped (residuals, unknowns), and λ is the damping.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import ComplexArray, FloatArray
from ..pulse import unit_vectors
from .least_squares import Unknowns

# Added to λ² in proportion to |J|², so that rounding in a residual that cannot move is left alone.
_LEAST_SQUARED_DAMPING = 1e-13
_MACHINE_PRECISION = 1e-16  # the least λ / |J| with which a QR factor can still be inverted
_MOST_ACTIVE_SET_ROUNDS = 30  # limits the time of a step; the step is allowed after any round
_OUTSIDE_DISC = 1e-13  # an unknown that is outside its disc by less is there by rounding
_MOST_LINEARIZATIONS = 8  # limits the time of a step; any excess that is left is scaled away
_CIRCLE_TOLERANCE = 1e-5  # an excess this small is scaled away without another linearization

_NNLS_ITERATIONS_PER_BOUND = 20  # beyond this, the solver is taken to cycle
_SHORTEST_NORMAL = 1e-150  # keeps a bound that no unknown moves from dividing by zero
_FARTHEST_BOUND = 1e12  # in units of the worst violation; a farther bound would only overflow
_LEAST_SQUARED_MISS = 1e-30  # keeps bounds that contradict each other from dividing by zero


@dataclass(frozen=True)
class DiscBounds:
    """Each complex unknown stays within its radius of its centre. There may be very many."""

    centres: FloatArray | float = 0.0
    radii: FloatArray | float = math.inf

    def within(self, unknowns: ComplexArray) -> ComplexArray:
        """The nearest allowed unknowns."""
        offsets = unknowns - self.centres
        excess = np.maximum(np.abs(offsets) / self.radii, 1)
        return np.where(excess > 1, self.centres + offsets / excess, unknowns)

    def step(
        self, start: Unknowns, residuals: FloatArray, jacobian: Any, damping: float
    ) -> Unknowns:
        """The damped step, by an active-set method.

        An unknown that leaves its disc becomes *active*: its move along the outward normal is
        fixed at the edge, and it may only slide along the tangent. The step is then solved again,
        so that the other unknowns make up the rest. No active unknown is set free again.
        """
        normals = np.zeros_like(start)  # zero for an unknown that is not active
        fixed_moves = np.zeros_like(start)
        free_jacobian = jacobian  # without the directions that are fixed
        for _ in range(_MOST_ACTIVE_SET_ROUNDS):
            remaining = residuals + (jacobian @ fixed_moves.conj()).real
            trial = start + fixed_moves - _minimum_norm_step(free_jacobian, remaining, damping)
            allowed = self.within(trial)
            newly_active = (np.abs(allowed - trial) > _OUTSIDE_DISC) & (normals == 0)
            if not newly_active.any():
                break
            normals[newly_active] = unit_vectors(np.angle(allowed - self.centres))[newly_active]
            outward_moves = ((allowed - start) * normals.conj()).real
            fixed_moves[newly_active] = (normals * outward_moves)[newly_active]
            free_jacobian = jacobian - (jacobian * normals.conj()).real * normals
        return allowed


def _minimum_norm_step(jacobian: Any, change: FloatArray, damping: float) -> ComplexArray:
    """The damped step that gives the residuals this change: δ = Jᵀ (Re(J Jᴴ) + λ²)⁻¹ change.

    The matrix to invert has a row for each residual, so many unknowns cost little.
    """
    gram = (jacobian @ jacobian.conj().T).real
    if isinstance(gram, np.ndarray):
        eigenvalues, eigenvectors = np.linalg.eigh(gram)
        least = _LEAST_SQUARED_DAMPING * (1 + eigenvalues[-1])
        damped = np.maximum(eigenvalues, 0) + damping**2 + least
        multipliers = eigenvectors @ (change @ eigenvectors / damped)
        return np.asarray(multipliers @ jacobian)

    from scipy.sparse import eye_array
    from scipy.sparse.linalg import spsolve

    diagonal = damping**2 + _LEAST_SQUARED_DAMPING * (1 + gram.diagonal().sum())
    damped_gram = (gram + diagonal * eye_array(len(change))).tocsc()
    return np.asarray(jacobian.T @ spsolve(damped_gram, change))


@dataclass(frozen=True)
class LinearBounds:
    """A few real unknowns x, with every entry of `rows` @ x between -1 and 1.

    `rows` is shaped (bounds, unknowns).
    """

    rows: FloatArray

    def within(self, unknowns: FloatArray) -> FloatArray:
        """The unknowns, with those that the bounds concern scaled down until they fit."""
        excess = max(float(np.abs(self.rows @ unknowns).max()), 1.0)
        return np.where(self.rows.any(axis=0), unknowns / excess, unknowns)

    def step(
        self, start: Unknowns, residuals: FloatArray, jacobian: Any, damping: float
    ) -> Unknowns:
        """The damped step, by a QR factorisation of J stacked on λ times the identity.

        Unlike the normal equations, this keeps its digits where the residuals differ in size by
        many decades. With the triangular factor T, the cost rises by |y|² for a move T⁻¹ y away
        from the unbounded minimum. So the shortest y that meets the bounds is the best one.
        """
        from scipy.linalg import lapack  # its wrappers' checks would cost more than the work

        residual_count, unknown_count = jacobian.shape
        # With the residuals as a last column, the factorisation also gives Qᵀ r.
        system = np.zeros((residual_count + unknown_count, unknown_count + 1), order="F")
        system[:residual_count, :unknown_count] = jacobian
        system[:residual_count, unknown_count] = residuals
        least_damping = _MACHINE_PRECISION * float(np.linalg.norm(jacobian))
        np.fill_diagonal(system[residual_count:], max(damping, least_damping))
        factored, *_ = lapack.dgeqrf(system, overwrite_a=True)
        inverse, _ = lapack.dtrtri(factored[:unknown_count, :unknown_count])
        inverse = np.triu(inverse)
        unbounded: FloatArray = start - inverse @ factored[:unknown_count, unknown_count]

        values = self.rows @ unbounded
        if np.abs(values).max() <= 1:
            return unbounded
        normals = self.rows @ inverse
        violations = np.concatenate((values - 1, -values - 1))
        back = _least_distance(np.vstack((normals, -normals)), violations)
        return self.within(unbounded + inverse @ back.move)


class AmplitudeBounds:
    """A few real unknowns x, with every entry of the complex `rows` @ x within the unit circle.

    `rows` is shaped (bounds, unknowns). A step may fall short of the best one by the share `slack`
    of its gain. Each step starts from the Lagrange multipliers of the step before (a warm start),
    so each descent needs bounds of its own.
    """

    def __init__(self, rows: ComplexArray, slack: float = 0.0) -> None:
        self._rows = rows
        self._slack = slack
        self._multipliers: FloatArray = np.zeros(len(rows))

    def within(self, unknowns: FloatArray) -> FloatArray:
        """The nearest allowed unknowns: a step with no residuals, in which only |δ|² counts."""
        if np.abs(self._rows @ unknowns).max() <= 1:
            return unknowns
        nearest = self.step(unknowns, np.zeros(0), np.zeros((0, len(unknowns))), 1.0)
        self._multipliers = np.zeros(len(self._rows))  # they belong to another cost
        return nearest

    def step(
        self, start: Unknowns, residuals: FloatArray, jacobian: Any, damping: float
    ) -> Unknowns:
        """The damped step, by sequential quadratic programming.

        Each circle is replaced by its tangent, and its curvature times its Lagrange multiplier is
        added to the Hessian. That problem has linear bounds, and is solved as `LinearBounds` does,
        but with a Cholesky factor. This repeats at the new point until the circles hold, or
        until little is lost by scaling the unknowns down to fit.
        """
        from scipy.linalg import lapack  # its wrappers' checks would cost more than the work

        hessian = jacobian.T @ jacobian
        gradient = residuals @ jacobian
        diagonal = slice(None, None, len(start) + 1)
        hessian.flat[diagonal] += damping**2 + _LEAST_SQUARED_DAMPING * hessian.trace()

        def gain_at(unknowns: FloatArray) -> float:
            step = unknowns - start
            return -float(step @ (2 * gradient + hessian @ step))

        amplitudes = self._rows @ start
        for _ in range(_MOST_LINEARIZATIONS):
            aligned = unit_vectors(-np.angle(amplitudes))[:, None] * self._rows
            radial = aligned.real
            tangential = aligned.imag
            curvature = (tangential.T * self._multipliers) @ tangential
            cholesky, _ = lapack.dpotrf(hessian + curvature)
            inverse, _ = lapack.dtrtri(cholesky)
            unbounded = start - inverse @ ((gradient + curvature @ start) @ inverse)
            move, self._multipliers = _least_distance(radial @ inverse, radial @ unbounded - 1)
            unknowns = unbounded + inverse @ move
            amplitudes = self._rows @ unknowns
            peak = float(np.abs(amplitudes).max())
            allowed: FloatArray = unknowns / max(peak, 1.0)
            if peak <= 1 + _CIRCLE_TOLERANCE:
                break
            gain = gain_at(unknowns)
            if abs(gain - gain_at(allowed)) < self._slack * abs(gain):
                break
        return allowed


class _LeastDistance(NamedTuple):
    move: FloatArray  # shaped (unknowns,)
    multipliers: FloatArray  # the Lagrange multiplier of each bound


def _least_distance(normals: FloatArray, violations: FloatArray) -> _LeastDistance:
    """The shortest move y with `normals` @ y + `violations` ≤ 0.

    `normals` is shaped (bounds, unknowns). This is least-distance programming, whose dual is a
    non-negative least-squares problem. See Lawson and Hanson, Solving Least Squares Problems
    (1974), chapter 23. If the solver cycles, y is zero, and the caller scales back instead.
    """
    from scipy.optimize import nnls

    bound_count, unknown_count = normals.shape
    no_move = _LeastDistance(np.zeros(unknown_count), np.zeros(bound_count))
    if violations.max() <= 0:
        return no_move
    # Each normal is scaled to a length of 1, and distances so that the worst violation is 1.
    lengths = np.sqrt((normals * normals).sum(axis=1)) + _SHORTEST_NORMAL
    worst = (violations / lengths).max()
    scaled_violations = np.maximum(violations / worst, -_FARTHEST_BOUND * lengths)
    dual_matrix = np.concatenate((-normals.T, scaled_violations[None])) / lengths
    dual_target = np.zeros(unknown_count + 1)
    dual_target[-1] = 1
    most_iterations = _NNLS_ITERATIONS_PER_BOUND * bound_count
    try:
        dual_solution, _ = nnls(dual_matrix, dual_target, maxiter=most_iterations)
    except RuntimeError:
        return no_move
    miss = dual_matrix @ dual_solution - dual_target
    scale = worst / max(miss @ miss, _LEAST_SQUARED_MISS)
    return _LeastDistance(miss[:-1] * scale, dual_solution * scale / lengths)
