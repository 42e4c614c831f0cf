"""The experiment, by an integrator that shares no code with the package.

A ladder of levels is taken through the drive that `replay` finds: as a unitary, or with decay as
the images of |i⟩⟨j|. Time is in samples.
"""

import itertools
import math
import warnings
from pathlib import Path

import numpy as np
from propagators import dagger, error_and_leakage, multiply, propagator, sample_propagators
from replay import butterworth, window_and_tail
from scipy import linalg, signal

import walshcompile as wc
from walshcompile.io.job.document import job_from_document, read_document

LABS = Path(__file__).parent / "data" / "labs"


def lab_job(name, **gate):
    """A laboratory, with these keys in place of its gate's family and longest duration."""
    document = read_document(LABS / f"{name}.toml")
    if gate:
        document["gates"]["g"] = {"angle": document["gates"]["g"]["angle"], **gate}
    return job_from_document(document, LABS)


def transfer_of(job):
    """The transfer function of a job's Butterworth and Bessel lines."""
    b, a = [1.0], [1.0]
    for line in job.lines:
        cutoff = line.cutoff / job.device.sample_rate
        if line.kind == "bessel":
            own = signal.bessel(line.order, cutoff, analog=True, norm="mag")
        else:
            own = butterworth(line.order, cutoff / (2 * np.pi))
        b, a = np.polymul(b, own[0]), np.polymul(a, own[1])
    return (b, a) if job.lines else None


def outcomes(window, tail, target, rate, qubit, detuning=0.0, gain=0.0, levels=5):
    """The error and the leakage of each copy, shaped (2, copies).

    `detuning` (rad/s) and `gain` are numbers, or shaped (copies,) or (samples, copies).
    """
    ladder = ladder_of(qubit, rate, levels)
    detuning = np.divide(detuning, rate)
    last_gain = gain[-1] if np.ndim(gain) == 2 else gain
    late = propagator(audible(tail), *ladder, gain=last_gain)
    if not qubit.t1 and not qubit.t2:
        whole = multiply(late, propagator(window, *ladder, detuning, gain))
        return error_and_leakage(whole, target)

    blocks = sample_propagators(window, *ladder, detuning, gain)
    images = _conjugated(_decayed(blocks, _dissipator(qubit, rate, ladder[0])), late)
    fidelity = np.einsum("ai,abijc,bj->c", target.conj(), images[:2, :2], target).real / 4
    return np.array([1 - fidelity, np.einsum("aaiic->c", images[2:, 2:]).real / 2])


def populations_from_ground(window, rate, qubit, gain=0.0, levels=4):
    """Each level's population after a drive that starts in |0⟩, shaped (levels, copies)."""
    ladder = ladder_of(qubit, rate, levels)
    blocks = sample_propagators(window, *ladder, 0.0, gain)
    images = _decayed(blocks, _dissipator(qubit, rate, ladder[0]))
    return np.einsum("aac->ac", images[:, :, 0, 0]).real


def ladder_of(qubit, rate, levels=5):
    """The number of levels, and the anharmonicity in rad per sample."""
    return (levels, qubit.anharmonicity / rate) if qubit.anharmonicity else (2, 0.0)


def audible(tail):
    """A tail without the samples at its end that turn the qubit by nothing."""
    sounding = np.flatnonzero(np.abs(np.atleast_3d(tail)).max(axis=(1, 2)) > 1e-10)
    return tail[: sounding.max(initial=-1) + 1]


def _dissipator(qubit, rate, size):
    """Lindblad's generator of the decay, per sample, for a density matrix laid out row by row."""
    relaxation = 1 / qubit.t1 if qubit.t1 else 0
    dephasing = 1 / qubit.t2 - relaxation / 2 if qubit.t2 else 0
    lowering = np.diag(np.sqrt(np.arange(1, size)), 1)
    one = np.eye(size)
    generator = np.zeros((size**2, size**2))
    for jump, strength in ((lowering, relaxation), (lowering.T @ lowering, 2 * dephasing)):
        loss = jump.T @ jump / 2
        generator += strength * (np.kron(jump, jump) - np.kron(loss, one) - np.kron(one, loss))
    return generator / rate


def _decayed(blocks, dissipator):
    """The images of |i⟩⟨j|, shaped (levels, levels, 2, 2, copies).

    Half a sample's decay acts on each side of each sample's propagator, which is Strang splitting.
    """
    half = linalg.expm(dissipator / 2)
    basis = np.eye(math.isqrt(len(half)), 2, dtype=complex)
    images = np.einsum("ai,bj->abij", basis, basis)[..., None]

    def decay(images):
        return (half @ images.reshape(len(half), -1)).reshape(images.shape)

    for block in blocks:
        for unitaries in np.moveaxis(block, 2, 0):
            images = decay(_conjugated(decay(images), unitaries))
    return images


def _conjugated(images, unitaries):
    """U ρ U† for each image ρ."""
    unitaries = unitaries[:, :, None, None]
    return multiply(multiply(unitaries, images), dagger(unitaries))


def static_nodes(qubit, detuning_rms=0.0, gain_rms=0.0, count=5):
    """Detunings, gains and weights that average over the qubit's lines and Gaussian offsets."""
    x, w = np.polynomial.hermite_e.hermegauss(count)
    lines = qubit.detunings or (0.0,)
    shares = np.array(qubit.weights or np.ones(len(lines))) / np.sum(qubit.weights or len(lines))
    rules = [
        zip(x * r, w / w.sum(), strict=True) if r else [(0, 1)] for r in (detuning_rms, gain_rms)
    ]
    every = itertools.product(zip(lines, shares, strict=True), *rules)
    return np.array([(c + d, g, p * q * r) for (c, p), (d, q), (g, r) in every]).T


def static_rms(job):
    """The rms detuning and gain of a job's quasi-static noise."""
    found = (job.noise.get(noise) for noise in ("dephasing", "amplitude"))
    return [n.rms if isinstance(n, wc.noise.QuasiStatic) else 0 for n in found]


def true_error(samples, job, target, transfer="lines", count=5, levels=5, **model):
    """The total error and the leakage under a job's qubit and its quasi-static noise."""
    transfer = transfer_of(job) if transfer == "lines" else transfer
    drives = window_and_tail(samples, job.device, transfer, 150, **model)
    detunings, gains, weights = static_nodes(job.qubit, *static_rms(job), count)
    rate = job.device.sample_rate
    return outcomes(*drives, target, rate, job.qubit, detunings, gains, levels) @ weights


def correlated(rng, rms, correlation_samples, samples, copies):
    """Ornstein-Uhlenbeck traces, shaped (samples, copies). Their spectrum is a Lorentzian."""
    keep = np.exp(-1 / correlation_samples)
    kicks = rng.normal(0, rms * np.sqrt(1 - keep**2), (samples, copies))
    kicks[0] = rng.normal(0, rms, copies)
    return signal.lfilter([1], [1, -keep], kicks, axis=0)


def lorentzian(rms, correlation_time, quantity):
    """The spectrum of those traces, for a correlation time in s."""
    unit = "1/Hz" if quantity == "amplitude" else "(rad/s)^2/Hz"
    keys = {"quantity": quantity, "sided": "two", "unit": unit}
    return wc.noise.Lorentzian(
        level=2 * rms**2 * correlation_time, half_width=1 / correlation_time, **keys
    )


def pink_nodes(spectrum, samples, rate):
    """Traces and weights that give the mean of any quadratic error under 1/f detuning noise."""
    edges = np.geomspace(spectrum.low_cutoff, 2 * rate, 160)
    omega, times = np.sqrt(edges[1:] * edges[:-1]), (np.arange(samples)[:, None] + 0.5) / rate
    variances = (2 * np.pi) ** 2 * spectrum.level * np.log(edges[1:] / edges[:-1])
    waves = np.hstack((np.cos(omega * times), np.sin(omega * times)))
    return waves * np.sqrt(np.tile(variances, 2))


def lab_error(samples, job, target):
    """`true_error`, with any weak 1/f noise added mode by mode."""
    result = true_error(samples, job, target, count=3)
    if isinstance(pink := job.noise.get("dephasing"), wc.noise.PowerLaw):
        drives, rate = (
            window_and_tail(samples, job.device, transfer_of(job), 150),
            job.device.sample_rate,
        )
        modes = pink_nodes(pink, len(samples), rate)
        both = outcomes(*drives, target, rate, job.qubit, np.hstack((modes, -modes)))
        result = result + (both - result[:, None]).sum(axis=1) / 2
    return result


def by_qutip(samples, job, target, count=3):
    """The error and the leakage from mesolve, averaged over the quasi-static noise."""
    with warnings.catch_warnings(action="ignore"):
        import qutip
    qubit, rate = job.qubit, job.device.sample_rate
    window, tail = window_and_tail(samples, job.device, transfer_of(job), 30, steps=8)
    a = qutip.destroy(5 if qubit.anharmonicity else 2)
    n, relax = a.dag() * a, 1 / qubit.t1 if qubit.t1 else 0
    dephase = 1 / qubit.t2 - relax / 2 if qubit.t2 else 0
    jumps = [op * np.sqrt(r / rate) for op, r in ((a, relax), (n, 2 * dephase)) if r]
    options = {"atol": 1e-12, "rtol": 1e-10, "nsteps": 10**7, "max_step": 0.25}

    def channel(points, detuning, gain, collapse):
        drive = np.append(points[:, :-1].ravel(), points[-1, -1]) * (1 + gain)
        still = -(qubit.anharmonicity or 0) / rate / 2 * n * (n - 1) - detuning / rate * n
        times = np.linspace(0, len(points), len(drive))
        h = qutip.QobjEvo([still, [a.dag() / 2, drive], [a / 2, drive.conj()]], tlist=times)
        start = qutip.to_super(qutip.qeye_like(a))
        ends = [0, len(points)]
        return qutip.mesolve(
            qutip.liouvillian(h, collapse), start, ends, options=options
        ).final_state

    total, size = np.zeros(2), a.shape[0]
    for detuning, gain, weight in static_nodes(qubit, *static_rms(job), count).T:
        whole = channel(tail, 0, gain, []) * channel(window, detuning, gain, jumps)
        images = whole.full().reshape([size] * 4, order="F")[..., :2, :2]
        fidelity = np.einsum("ai,abij,bj->", target.conj(), images[:2, :2], target).real / 4
        total += weight * np.array([1 - fidelity, np.einsum("aaii->", images[2:, 2:]).real / 2])
    return total
