"""Gates that are written down and need no solving."""

from collections.abc import Mapping

import numpy as np

from ..arguments import Angle, Duration, Frequency, checked
from ..errors import InputError
from ..gate import Gate
from ..walsh import Ordering, WalshIndex, bins_for, walsh_levels
from .scaling import scaled_gate, spectrum_record
from .shapes import Rise, ShapeName, Width, chosen_shape


@checked
def primitive(
    angle: Angle,
    *,
    duration: Duration | None = None,
    max_rabi: Frequency | None = None,
    phase: Angle = 0.0,
    shape: ShapeName = "square",
    width: Width | None = None,
    rise: Rise | None = None,
) -> Gate:
    """One pulse that turns by `angle` about the axis `phase`, both in rad.

    Give `duration` in s, or `max_rabi` in rad/s for the shortest gate under that rate. `shape`,
    `width` and `rise` are as for `wamf`.
    """
    segment = chosen_shape(shape, width, rise)
    return scaled_gate(
        "primitive",
        segment.pulse(np.array([angle])),
        angle=angle,
        phase=phase,
        duration=duration,
        max_rabi=max_rabi,
        **({} if shape == "square" else segment.keywords(1)),
    )


@checked
def walsh(
    *,
    amplitude_spectrum: Mapping[WalshIndex, Angle],
    phase_spectrum: Mapping[WalshIndex, Angle] | None = None,
    ordering: Ordering = "paley",
    angle: Angle | None = None,
    duration: Duration | None = None,
    max_rabi: Frequency | None = None,
    phase: Angle = 0.0,
    shape: ShapeName = "square",
    width: Width | None = None,
    rise: Rise | None = None,
) -> Gate:
    """Equal segments with Ω τ = Σ X_k W_k and φ = `phase` + Σ Y_k W_k.

    The spectra map an index k to X_k or Y_k, in rad. `angle` names the target, a rotation about
    `phase`; without it the pulse's own unitary is the target. Both spectra share the fewest
    segments that hold every index, which matters for the Hadamard ordering alone. With a
    `shape`, as for `wamf`, the amplitude spectrum gives each segment's mean rate.
    """
    if not amplitude_spectrum:
        raise InputError('is empty. Give a term, like { 0 = "pi" }.', "amplitude_spectrum")
    phase_spectrum = phase_spectrum or {}
    bins = bins_for(max([*amplitude_spectrum, *phase_spectrum]))
    segment = chosen_shape(shape, width, rise)
    rates = walsh_levels(amplitude_spectrum, bins, ordering)
    return scaled_gate(
        "walsh",
        segment.pulse(rates, walsh_levels(phase_spectrum, bins, ordering)),
        angle=angle,
        phase=phase,
        duration=duration,
        max_rabi=max_rabi,
        amplitude_spectrum=spectrum_record(amplitude_spectrum),
        phase_spectrum=spectrum_record(phase_spectrum),
        ordering=ordering,
        **segment.keywords(bins),
    )
