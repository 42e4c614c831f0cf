"""Gauss rules."""

import functools
from dataclasses import dataclass

import numpy as np

from ..arrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class GaussRule:
    """Nodes as fractions of an interval from its middle, in rising order; weights that sum to 1."""

    nodes: FloatArray
    weights: FloatArray


@functools.cache
def gauss_rule(count: int) -> GaussRule:
    """The Gauss-Legendre rule with that many nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return GaussRule(nodes / 2, weights / 2)


def legendre_basis(x: FloatArray, count: int) -> FloatArray:
    """P_n(x) for n below `count`, along a new first axis."""
    return np.moveaxis(np.polynomial.legendre.legvander(x, count - 1), -1, 0)


def oscillatory_weights(rule: GaussRule, phases: FloatArray) -> ComplexArray:
    """Weights for ∫ exp(i phase s) f(s) ds from -1/2 to 1/2, along a new last axis.

    f is taken as the polynomial through the rule's nodes, so they hold at any phase (Filon's rule).
    """
    from scipy.special import spherical_jn

    degrees = np.arange(len(rule.nodes))
    projection = legendre_basis(2 * rule.nodes, len(degrees)) * rule.weights
    scales = (2 * degrees + 1) * 1j**degrees
    return np.asarray(spherical_jn(degrees, phases[..., None] / 2) * scales @ projection)
