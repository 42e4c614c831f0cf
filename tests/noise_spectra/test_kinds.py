import numpy as np
import pytest
from noise_cases import BETA, IDLE, PI, RELATIVE, WAMF

import walshcompile as wc
from walshcompile.noise import Lorentzian, PowerLaw, QuasiStatic, Sum, Table, Tone, White


@pytest.mark.parametrize(
    ("quantity", "sided", "unit", "level"),
    [
        ("beta", "two", "(rad/s)^2/Hz", 50),
        ("beta", "one", "(rad/s)^2/Hz", 100),
        ("detuning", "two", "(rad/s)²/Hz", 200),
        ("detuning", "two", "(rad/s)^2/(rad/s)", 100 / PI),
        ("detuning", "one", "Hz^2/Hz", 100 / PI**2),
        ("Detuning", "One", "hz**2 / hz", 100 / PI**2),
    ],
)
def test_white_dephasing_costs_s_tau_in_every_convention(quantity, sided, unit, level):
    white = White(level=level, quantity=quantity, sided=sided, unit=unit)
    assert wc.infidelity(WAMF.stretched(2e-7), white) == pytest.approx(50 * 2e-7, rel=1e-9)


def test_white_frequency_noise_gives_the_textbook_linewidth():
    # One-sided h0 in Hz²/Hz is a line π h0 wide, so coherence decays as exp(-π² h0 t).
    white = White(level=3, quantity="detuning", sided="one", unit="Hz^2/Hz")
    expected = (1 - np.exp(-(PI**2) * 3 * 1e-7)) / 2
    assert wc.infidelity(IDLE.stretched(1e-7), white) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("quantity", "unit", "width", "rms"),
    [
        ("detuning", "Hz^2/Hz", 4.0, "6 Hz"),
        ("detuning", "(rad/s)^2/Hz", 4.0, "6 rad/s"),
        ("beta", "(rad/s)^2/(rad/s)", 2 / PI, 6),
        ("amplitude", "1/Hz", 4e-6, "0.6%"),
        ("amplitude", "1/(rad/s)", 2e-6 / PI, 0.006),
    ],
)
def test_a_one_sided_density_integrates_to_the_variance(quantity, unit, width, rms):
    band = White(level=9, high_cutoff=f"{width} Hz", quantity=quantity, sided="one", unit=unit)
    pulse = wc.Pulse([1e-7], [1e7])
    static = wc.infidelity(pulse, QuasiStatic(rms=rms, quantity=quantity))
    assert wc.infidelity(pulse, band) == pytest.approx(static, rel=1e-8, abs=0)


def test_densities_follow_their_formulas_and_are_even():
    pink = PowerLaw(level=6, exponent=-1, reference=2, low_cutoff=1, high_cutoff=10, **BETA)
    line = Lorentzian(level=8, half_width=1, center=3, **BETA)
    assert pink.density([0, 0.5, 4, -4, 11]) == pytest.approx([0, 0, 3, 3, 0])
    assert line.density([3, 4, -2]) == pytest.approx([8, 4, 4])
    assert (pink + line).density(4) == pytest.approx(7)


def test_a_table_may_run_from_high_to_low():
    hertz = np.geomspace(1e-3, 10, 5)
    table = Table(frequencies=hertz[::-1], levels=1e-5 / hertz[::-1], frequency_unit="Hz", **BETA)
    law = PowerLaw(
        level=1e-5, exponent=-1, reference="1 Hz", low_cutoff="1 mHz", high_cutoff="10 Hz", **BETA
    )
    assert wc.infidelity(WAMF, table) == pytest.approx(wc.infidelity(WAMF, law), rel=1e-9)


def test_a_spur_in_one_bin_of_an_fft_keeps_its_power():
    levels = np.full(2001, 1e-15)
    levels[1500] = 1e-3
    table = Table(frequencies=np.arange(2001), levels=levels, frequency_unit="mHz", **BETA)
    tone = Tone(rms=(2 * 1e-3 * 1e-3) ** 0.5, frequency="1.5 Hz", quantity="beta")
    assert wc.infidelity(WAMF, table) == pytest.approx(wc.infidelity(WAMF, tone), rel=1e-5)


@pytest.mark.parametrize(("interpolation", "middle"), [(None, 10), ("log", 10), ("linear", 34)])
def test_table_interpolation(interpolation, middle):
    rows = {"frequencies": [1, 4], "levels": [1, 100], "frequency_unit": "rad/s"}
    table = Table(**rows, interpolation=interpolation, **BETA)
    assert table.density([0.9, 2, 4.1]) == pytest.approx([0, middle, 0])


def table(frequencies, levels, unit="Hz"):
    return Table(frequencies=frequencies, levels=levels, frequency_unit=unit, **BETA)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: White(level=-1, **BETA), "level: must be at least 0"),
        (lambda: White(level=np.nan, **BETA), "level: must be a finite"),
        (lambda: White(level=1, low_cutoff=2, high_cutoff=1, **BETA), "above low_cutoff"),
        (lambda: White(level=1, **BETA | {"unit": "rad/s"}), "unit: .*as in the paper"),
        (lambda: White(level=1, **RELATIVE | {"unit": "Hz^2/Hz"}), "amplitude noise density"),
        (lambda: PowerLaw(level=1, exponent=1, reference=1, **BETA), "diverges.*exponent = -1"),
        (lambda: Lorentzian(level=1, half_width=1e-3, center=1e9, **BETA), "as a tone"),
        (lambda: QuasiStatic(rms="1 kHz", quantity="amplitude"), "rms"),
        (lambda: QuasiStatic(rms="1%", quantity="detuning"), "rms"),
        (lambda: table([1, 2], [1, -80]), "-80 at 2 Hz.*negative"),
        (lambda: table([1, 2, 1], [1, 1, 1]), "has 1 twice"),
        (lambda: table([-1, 1], [1, 1]), "positive half"),
        (lambda: table([1], [1]), "two or more"),
        (lambda: table([1, 2], [1]), "levels: must list 2"),
        (lambda: table([1, 2], [1, 1], "s"), "frequency_unit"),
        (lambda: White(level=1, **BETA) + White(level=1, **RELATIVE), "all dephasing or all"),
        (lambda: Sum(()), "one or more"),
        (lambda: wc.infidelity(WAMF, White(level=1, **BETA), "amplitude"), "describes dephasing"),
    ],
)
def test_bad_spectra_are_refused(make, message):
    with pytest.raises(wc.InputError, match=message):
        make()


@pytest.mark.parametrize("key", list(BETA))
def test_no_convention_has_a_default(key):
    with pytest.raises(TypeError, match=key):
        White(level=1, **{name: value for name, value in BETA.items() if name != key})
