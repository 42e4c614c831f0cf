"""A frequency that was meant in Hz, and given bare, is remarked on."""

from dataclasses import replace

import pytest

import walshcompile as wc


def notes(device=(), gate=(("duration", "200 ns"),), **keys):
    on = wc.device(
        **{"sample_rate": 1e9, "bits": 14, "full_scale_rabi": "12.5 MHz", **dict(device)}
    )
    gates = {"x": wc.gates.wamf("pi/2", **dict(gate))}
    job = wc.Job(device=on, gates=gates, options=wc.Options(refit=False), **keys)
    return " ".join(wc.compile_job(job).report()["gates"]["x"]["notes"])


@pytest.mark.parametrize(
    ("keys", "sentence"),
    [
        (
            {"lines": [wc.lines.Butterworth(cutoff=50e6)]},
            'line[0].cutoff is 5e+07 rad/s, which is 7.96 MHz. If you meant 50 MHz, write "50 MHz"',
        ),
        ({"qubit": wc.Qubit(anharmonicity=-220e6)}, 'write "-220 MHz"'),
        ({"device": {"intermediate_frequency": 80e6}}, 'write "80 MHz"'),
        ({"gate": {"max_rabi": 10e6}}, "max_rabi is 1e+07 rad/s"),
    ],
)
def test_an_implausible_one_is_named(keys, sentence):
    assert sentence in notes(**keys)


@pytest.mark.parametrize("cutoff", ["8 MHz", 2e9, pytest.param(1e6, marks=pytest.mark.long)])
def test_none_is_named_that_has_a_unit_or_is_no_better_in_hertz(cutoff):
    assert "If you meant" not in notes(lines=[wc.lines.Butterworth(cutoff=cutoff)])


def test_a_refusal_names_one_too():
    with pytest.raises(wc.DeviceError, match=r'If you meant 12\.5 MHz, write "12\.5 MHz"'):
        notes({"full_scale_rabi": 12.5e6})


def test_an_anharmonicity_in_the_wrong_unit_stops_a_search_and_fails_a_named_gate():
    device = wc.device(sample_rate="1 GS/s", bits=14, full_scale_rabi="20 MHz")
    gates = {"x90": wc.gates.optimal("pi/2", max_duration="40 ns")}
    job = wc.Job(device=device, qubit=wc.Qubit(anharmonicity="-220 kHz"), gates=gates)
    with pytest.raises(wc.DeviceError, match=r"gates\.x90: .* 4\.55 us\. Check qubit\.anharm"):
        wc.compile_job(job)
    named = replace(job, gates={"x90": wc.gates.primitive("pi/2", duration="40 ns")})
    assert not wc.compile_job(named).passed
