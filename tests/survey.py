"""Random jobs for the refit: families, angles, axes, sample rates, bit depths and filters."""

import numpy as np
from replay import butterworth
from scipy import signal
from standard_job import job_of

from walshcompile import gates, lines

FAMILIES = [gates.wamf, gates.bb1, gates.uwmf, gates.sk1, gates.p2, gates.primitive]


def random_case(seed):
    """A job with one gate, and its line's transfer function for `replay`."""
    rng = np.random.default_rng(seed)
    rate, bits = rng.choice([2.5e8, 1e9, 2.4e9]), int(rng.choice([12, 14, 16]))
    angle, phase = rng.uniform(-1.2 * np.pi, 1.2 * np.pi), rng.uniform(-np.pi, np.pi)
    gate = FAMILIES[seed % 6](angle=angle, phase=phase, duration=rng.uniform(250, 700) / rate)
    cycles, order = 10 ** rng.uniform(-1.3, -0.6), int(rng.integers(1, 5))
    keys = {"cutoff": 2 * np.pi * cycles * rate, "order": order}
    chain, transfer = [
        ([], None),
        ([lines.Butterworth(**keys)], butterworth(order, cycles)),
        ([lines.Bessel(**keys)], signal.bessel(order, 2 * np.pi * cycles, analog=True, norm="mag")),
    ][rng.integers(3)]
    full_scale = gate.pulse.peak_rabi_rate * rng.uniform(1.3, 2)
    device = {"sample_rate": rate, "bits": bits, "full_scale_rabi": full_scale, "granularity": 4}
    return job_of(gate, chain, device), transfer
