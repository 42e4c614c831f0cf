"""SU(2) arithmetic. A pair of arrays (a, b) stands for the matrices [[a, -b*], [b, a*]]."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arguments import Angle, checked
from .arrays import ComplexArray, FloatArray
from .errors import InputError

Rotations = tuple[ComplexArray, ComplexArray]

_SHORT_SCAN = 48  # below this a plain loop beats numpy's call overhead
_BANDED_SCAN = 2048  # above this it pays to multiply neighbours first
_SERIES_REACH = 0.04  # the squared half angle up to which the series below are exact to rounding
_TINY = 5e-3  # a half angle up to which their first three terms are
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(6)]
_SINC = [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)]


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
        bounded = (np.abs(given) < 2).all()  # false for NaN
        if bounded and np.abs(given.conj().T @ given - np.eye(2)).max() <= tolerance:
            return given
    except (TypeError, ValueError):
        pass
    raise InputError("must be a 2 x 2 unitary matrix, such as pulse.unitary() gives.", key)


def propagators(
    axes: ComplexArray, rabi_angles: FloatArray, z_angles: FloatArray | None = None
) -> Rotations:
    """Rotations by `rabi_angles` about the unit vectors `axes` = x + iy, with `z_angles` added."""
    x = rabi_angles / 2
    if z_angles is None:
        a, b = np.zeros((2, *x.shape), dtype=np.complex128)
        if np.abs(x).max(initial=0) < _TINY:
            squares = x * x
            a.real, b.imag = _polynomial(squares, _COSINE[:3]), _polynomial(squares, _SINC[:3]) * -x
        else:
            a.real, b.imag = np.cos(x), -np.sin(x)
        return a, axes * b
    z = z_angles / -2
    cosine, sinc = _cosine_and_sinc(x * x + z * z)
    a = np.empty(sinc.shape, dtype=np.complex128)
    a.real, a.imag = cosine, sinc * z
    return a, (sinc * x) * (-1j * axes)


def _cosine_and_sinc(squares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """cos(h) and sin(h) / h from h². Steps are mostly small, and a series is then much faster."""
    if squares.max() > _SERIES_REACH:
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
    (a, b), (c, d) = later, earlier
    first, second = a * c, b * c
    first -= b.conj() * d
    second += a.conj() * d
    return first, second


def product(rotations: Rotations) -> Rotations:
    """All the rotations along the last axis applied in order, first to last."""
    a, b = rotations
    while (count := a.shape[-1]) > 1:
        even = count - count % 2
        c, d = multiply((a[..., 1::2], b[..., 1::2]), (a[..., :even:2], b[..., :even:2]))
        if count % 2:
            c[..., -1], d[..., -1] = multiply((a[..., -1], b[..., -1]), (c[..., -1], d[..., -1]))
        a, b = c, d
    return normalized((a[..., 0], b[..., 0]))


def scan(rotations: Rotations) -> Rotations:
    """Running products: entry k is rotations 0 to k applied in order."""
    a, b = rotations
    if _SHORT_SCAN < len(a) <= _BANDED_SCAN:
        return _banded_scan(a, b)
    if len(a) <= _SHORT_SCAN:
        p, q, first, second = 1 + 0j, 0j, [], []
        for x, y in zip(a.tolist(), b.tolist(), strict=True):
            p, q = x * p - y.conjugate() * q, y * p + x.conjugate() * q
            first.append(p)
            second.append(q)
        return np.array(first), np.array(second)
    odd = scan(multiply((a[1::2], b[1::2]), (a[:-1:2], b[:-1:2])))
    c, d = np.empty_like(a), np.empty_like(b)
    c[0], d[0] = a[0], b[0]
    c[1::2], d[1::2] = odd
    rest = (len(a) - 1) // 2
    c[2::2], d[2::2] = multiply((a[2::2], b[2::2]), (odd[0][:rest], odd[1][:rest]))
    return c, d


def _banded_scan(a: ComplexArray, b: ComplexArray) -> Rotations:
    """The recurrence as a banded triangular system, which BLAS walks through in one call."""
    from scipy.linalg.blas import ztbsv

    band, start = np.zeros((len(a), 8), np.complex128), np.zeros(2 * len(a), np.complex128)
    band[:-1, 2], band[:-1, 3], band[:-1, 5] = -a[1:], -b[1:], b[1:].conj()
    band[:, 6], start[:2] = band[:, 2].conj(), (a[0], b[0])
    found = ztbsv(3, band.reshape(-1, 4).T, start, lower=1, diag=1, overwrite_x=1)
    return found[::2], found[1::2]


def normalized(rotations: Rotations) -> Rotations:
    """Remove the drift in norm that rounding leaves in a long product."""
    a, b = rotations
    # One Newton step for 1/sqrt(norm), which is exact this close to 1.
    scale = a * a.conj()
    scale += b * b.conj()
    scale *= -0.5
    scale += 1.5
    return a * scale, b * scale


def rotation_matrices(rotations: Rotations) -> FloatArray:
    """The matrices M with U (v·σ) U† = (M v)·σ, shaped (3, 3, rotations)."""
    a, b = rotations
    aa, bb = a.conj() ** 2, b**2
    plane = np.array([aa - bb, 1j * (aa + bb), 2 * a.conj() * b])
    z = [-2 * (a * b).real, -2 * (a * b).imag, np.abs(a) ** 2 - np.abs(b) ** 2]
    return np.array([plane.real, plane.imag, z])


def error_vectors(rotations: Rotations, target: ComplexArray) -> FloatArray:
    """The vector e in V†U = ±(sqrt(1 - e²) - i e·σ) for each U, along a new first axis."""
    p, q = _pair(target)
    a, b = multiply((p.conj(), -q), rotations)
    return np.asarray(np.array([-b.imag, b.real, -a.imag]) * np.copysign(1, a.real))


def error_vector(unitary: ComplexArray, target: ComplexArray) -> FloatArray:
    """The same for one matrix, whatever its global phase."""
    return error_vectors(_pair(unitary), target)


def _pair(unitary: ComplexArray) -> Rotations:
    """The pair nearest to a matrix, once its global phase is taken out."""
    (a, b), (c, d) = unitary / np.sqrt(
        unitary[0, 0] * unitary[1, 1] - unitary[0, 1] * unitary[1, 0]
    )
    return (a + d.conj()) / 2, (c - b.conj()) / 2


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
    # Loose enough for what a solver of differential equations returns.
    pair = unitary_matrix(unitary, "unitary", 1e-3), unitary_matrix(target, "target", 1e-3)
    return float(np.sum(error_vector(*pair) ** 2))
