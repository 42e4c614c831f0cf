"""SU(2) arithmetic. A pair of arrays (a, b) stands for the matrices [[a, -b*], [b, a*]].

These are the Cayley-Klein parameters. Element by element, they multiply much faster than matrices.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Angle, checked
from .arrays import ComplexArray, FloatArray
from .errors import InputError

Rotations = tuple[ComplexArray, ComplexArray]

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])

_SHORT_SCAN = 48  # below this a plain loop beats numpy's call overhead
_BANDED_SCAN = 2048  # above this it pays to multiply neighbours first
_SERIES_TERMS = 6
_SMALL_SQUARED_ANGLE = 0.04  # the squared half angle up to which those terms are exact to rounding
_TINY_ANGLE = 5e-3  # the half angle up to which the first three terms are
# The Taylor coefficients of cos(h) and of sin(h) / h, in powers of h².
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(_SERIES_TERMS)]
_SINC = [(-1) ** k / math.factorial(2 * k + 1) for k in range(_SERIES_TERMS)]
_SOLVER_TOLERANCE = 1e-3  # on unitarity; loose enough for what a differential-equation solver gives


@checked
def rotation(angle: Angle, phase: Angle = 0.0) -> ComplexArray:
    """The 2 x 2 matrix exp(-i angle (cos(phase) σx + sin(phase) σy) / 2).

    Args:
        angle: The rotation, in rad or as text such as "90 deg".
        phase: The axis of the rotation in the xy plane, in rad. 0 is x.

    Example:
        >>> np.allclose(wc.rotation("pi"), [[0, -1j], [-1j, 0]])
        True
    """
    return matrix(np.cos(angle / 2), -1j * np.exp(1j * phase) * np.sin(angle / 2))


def matrix(a: complex, b: complex) -> ComplexArray:
    """The 2 x 2 matrix of one pair."""
    return np.array([[a, -np.conj(b)], [b, np.conj(a)]], dtype=np.complex128)


def unitary_matrix(value: ArrayLike, key: str, tolerance: float = 1e-8) -> ComplexArray:
    """A copy of a caller's 2 x 2 unitary, or an error that names `key`."""
    try:
        given = np.array(value, dtype=np.complex128).reshape(2, 2)
        bounded = (np.abs(given) < 2).all()  # false for NaN, and keeps the product finite
        if bounded and np.abs(given.conj().T @ given - np.eye(2)).max() <= tolerance:
            return given
    except (TypeError, ValueError):
        pass
    raise InputError("must be a 2 x 2 unitary matrix, such as pulse.unitary() gives.", key)


def identities(count: int) -> Rotations:
    """So many rotations that do nothing."""
    return np.ones(count, dtype=np.complex128), np.zeros(count, dtype=np.complex128)


def inverse(rotations: Rotations) -> Rotations:
    """The inverse of each rotation."""
    a, b = rotations
    return a.conj(), -b


def propagators(
    axes: ComplexArray, rabi_angles: FloatArray, z_angles: FloatArray | None = None
) -> Rotations:
    """exp(-i (θ (x σx + y σy) + ζ σz) / 2), for the unit vectors `axes` = x + iy.

    θ is `rabi_angles` and ζ is `z_angles`, in rad. The arrays broadcast against each other. With
    h = √(θ² + ζ²) / 2, a = cos(h) - i (ζ/2) sin(h) / h and b = -i (x + iy) (θ/2) sin(h) / h.
    """
    half_rabi = rabi_angles / 2
    if z_angles is None:
        a, b = np.zeros((2, *half_rabi.shape), dtype=np.complex128)
        if np.abs(half_rabi).max(initial=0) < _TINY_ANGLE:
            squares = half_rabi * half_rabi
            a.real = _polynomial(squares, _COSINE[:3])
            b.imag = _polynomial(squares, _SINC[:3]) * -half_rabi
        else:
            a.real = np.cos(half_rabi)
            b.imag = -np.sin(half_rabi)
        return a, axes * b
    minus_half_z = z_angles / -2
    cosine, sinc = _cosine_and_sinc(half_rabi * half_rabi + minus_half_z * minus_half_z)
    a = np.empty(sinc.shape, dtype=np.complex128)
    a.real = cosine
    a.imag = sinc * minus_half_z
    return a, (sinc * half_rabi) * (-1j * axes)


def about_vectors(x: FloatArray, y: FloatArray, z: FloatArray) -> Rotations:
    """exp(-i (x σx + y σy + z σz)), for half angles in rad."""
    cosine, sinc = _cosine_and_sinc(x * x + y * y + z * z)
    return cosine - 1j * (sinc * z), sinc * y - 1j * (sinc * x)


def _cosine_and_sinc(squares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """cos(h) and sin(h) / h from h². Steps are mostly small, and a series is then much faster."""
    if squares.max() > _SMALL_SQUARED_ANGLE:
        angles = np.sqrt(squares)
        return np.cos(angles), np.sinc(angles / np.pi)
    return _polynomial(squares, _COSINE), _polynomial(squares, _SINC)


def _polynomial(x: FloatArray, coefficients: list[float]) -> FloatArray:
    """Horner's rule in place, which numpy's own does not offer."""
    values = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        values += coefficient
        values *= x
    values += coefficients[0]
    return values


def multiply(later: Rotations, earlier: Rotations) -> Rotations:
    """The products later · earlier, element by element."""
    later_a, later_b = later
    earlier_a, earlier_b = earlier
    a = later_a * earlier_a
    a -= later_b.conj() * earlier_b
    b = later_b * earlier_a
    b += later_a.conj() * earlier_b
    return a, b


def product(rotations: Rotations) -> Rotations:
    """All the rotations along the last axis applied in order, first to last."""
    a, b = rotations
    while a.shape[-1] > 1:  # each round multiplies neighbours, and halves the count
        count = a.shape[-1]
        paired = count - count % 2
        later = (a[..., 1::2], b[..., 1::2])
        earlier = (a[..., :paired:2], b[..., :paired:2])
        pair_a, pair_b = multiply(later, earlier)
        if paired < count:  # the one that is left over joins the last pair
            left_over = (a[..., -1], b[..., -1])
            last_pair = (pair_a[..., -1], pair_b[..., -1])
            pair_a[..., -1], pair_b[..., -1] = multiply(left_over, last_pair)
        a = pair_a
        b = pair_b
    return normalized((a[..., 0], b[..., 0]))


def scan(rotations: Rotations) -> Rotations:
    """Running products along the one axis: entry k is rotations 0 to k applied in order."""
    a, b = rotations
    if len(a) <= _SHORT_SCAN:
        return _looped_scan(a, b)
    if len(a) <= _BANDED_SCAN:
        return _banded_scan(a, b)
    return _pairwise_scan(a, b)


def _looped_scan(a: ComplexArray, b: ComplexArray) -> Rotations:
    """`scan` on plain Python numbers."""
    total_a = 1 + 0j
    total_b = 0j
    running_a = []
    running_b = []
    for step_a, step_b in zip(a.tolist(), b.tolist(), strict=True):
        next_a = step_a * total_a - step_b.conjugate() * total_b
        total_b = step_b * total_a + step_a.conjugate() * total_b
        total_a = next_a
        running_a.append(total_a)
        running_b.append(total_b)
    return np.array(running_a), np.array(running_b)


def _banded_scan(a: ComplexArray, b: ComplexArray) -> Rotations:
    """`scan` as a banded triangular system, which BLAS solves in one call.

    The unknowns are the running products v_k = (a, b), one after another. The equations are
    v_k - U_k v_(k-1) = 0, where U_k is rotation k as a matrix, and v_0 is rotation 0.
    """
    from scipy.linalg.blas import ztbsv

    # band[k, j, d] is the entry d places below the diagonal, in the column of component j of v_k.
    band = np.zeros((len(a), 2, 4), np.complex128)
    band[:-1, 0, 2] = -a[1:]
    band[:-1, 0, 3] = -b[1:]
    band[:-1, 1, 1] = b[1:].conj()
    band[:, 1, 2] = band[:, 0, 2].conj()
    right_side = np.zeros(2 * len(a), np.complex128)
    right_side[0] = a[0]
    right_side[1] = b[0]
    solution = ztbsv(3, band.reshape(-1, 4).T, right_side, lower=1, diag=1, overwrite_x=1)
    return solution[::2], solution[1::2]


def _pairwise_scan(a: ComplexArray, b: ComplexArray) -> Rotations:
    """`scan` of the pairs gives the odd entries, and each even entry is one step further."""
    odd_a, odd_b = scan(multiply((a[1::2], b[1::2]), (a[:-1:2], b[:-1:2])))
    running_a = np.empty_like(a)
    running_b = np.empty_like(b)
    running_a[0] = a[0]
    running_b[0] = b[0]
    running_a[1::2] = odd_a
    running_b[1::2] = odd_b
    even_count = (len(a) - 1) // 2
    before_even = (odd_a[:even_count], odd_b[:even_count])
    running_a[2::2], running_b[2::2] = multiply((a[2::2], b[2::2]), before_even)
    return running_a, running_b


def normalized(rotations: Rotations) -> Rotations:
    """Remove the drift in norm that rounding leaves in a long product."""
    a, b = rotations
    # One Newton step gives 1/√n = (3 - n) / 2 for n = |a|² + |b|², which is exact this close to 1.
    scale = a * a.conj()
    scale += b * b.conj()
    scale *= -0.5
    scale += 1.5
    return a * scale, b * scale


def rotation_matrices(rotations: Rotations) -> FloatArray:
    """The matrices M with U (v·σ) U† = (M v)·σ, shaped (3, 3, rotations)."""
    a, b = rotations
    a_term = a.conj() ** 2
    b_term = b**2
    xy_rows = np.array([a_term - b_term, 1j * (a_term + b_term), 2 * a.conj() * b])
    z_row = [-2 * (a * b).real, -2 * (a * b).imag, np.abs(a) ** 2 - np.abs(b) ** 2]
    return np.array([xy_rows.real, xy_rows.imag, z_row])


def error_vectors(rotations: Rotations, target: ComplexArray) -> FloatArray:
    """The vector e in V†U = ±(√(1 - e²) - i e·σ) for each U, along a new first axis.

    V is the 2 x 2 `target`, and |e|² is the gate error.
    """
    a, b = multiply(inverse(_nearest_pair(target)), rotations)
    return np.asarray(np.array([-b.imag, b.real, -a.imag]) * np.copysign(1, a.real))


def error_vector(unitary: ComplexArray, target: ComplexArray) -> FloatArray:
    """The error vector of one 2 x 2 matrix, whatever its global phase."""
    return error_vectors(_nearest_pair(unitary), target)


def _nearest_pair(unitary: ComplexArray) -> Rotations:
    """The pair nearest to a matrix, once its global phase is taken out."""
    determinant = unitary[0, 0] * unitary[1, 1] - unitary[0, 1] * unitary[1, 0]
    special = unitary / np.sqrt(determinant)
    a = (special[0, 0] + special[1, 1].conj()) / 2
    b = (special[1, 0] - special[0, 1].conj()) / 2
    return a, b


def gate_error(unitary: ArrayLike, target: ArrayLike) -> float:
    """How far a unitary U is from a target V: 1 - |Tr(V†U)|² / 4.

    It is computed so that an error far below 1e-16 is still resolved.

    Args:
        unitary: U, as a 2 x 2 matrix.
        target: V, as a 2 x 2 matrix.

    Example:
        >>> round(wc.gate_error(wc.rotation("pi/2"), wc.rotation("pi")), 6)
        0.5
    """
    actual = unitary_matrix(unitary, "unitary", _SOLVER_TOLERANCE)
    wanted = unitary_matrix(target, "target", _SOLVER_TOLERANCE)
    return float(np.sum(error_vector(actual, wanted) ** 2))
