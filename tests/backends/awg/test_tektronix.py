import re

import numpy as np
import pytest
from awg_cases import Target
from walshcompile.backends.awg.emulator import EmulatedTektronix, Server


def without_timestamp(content):
    return re.sub(rb"<Timestamp>.{29}</Timestamp>", b"", content)


@pytest.mark.parametrize("marker", [False, True])
@pytest.mark.parametrize("model", ["tektronix-awg5200", "tektronix-awg70000"])
def test_the_file_is_the_one_that_qcodes_writes(model, marker):
    drivers = pytest.importorskip("qcodes.instrument_drivers.tektronix")
    target = Target(model, {"marker": marker})
    codes = target.noise(0, 2500)
    files = target.encode(g=codes)
    i, q = codes.samples().T / target.full_scale
    flags = np.r_[0, np.ones(2498), 0]
    for path, data in (("g/i.wfmx", np.array([i, flags]) if marker else i), ("g/q.wfmx", q)):
        expected = drivers.TektronixAWG70000Base.makeWFMXFile(data, 2.0)
        assert without_timestamp(files[path]) == without_timestamp(expected)


def test_qcodes_driver_plays_our_files_on_the_emulator():
    drivers = pytest.importorskip("qcodes.instrument_drivers.tektronix")
    target = Target("tektronix-awg5200")
    codes = target.noise(0)
    files = target.encode(g=codes)
    with Server(target.emulator()) as server:
        awg = drivers.TektronixAWG5208("awg", server.resource, visalib="@py")
        try:
            for n, part in enumerate("iq", 1):
                awg.sendWFMXFile(files[f"g/{part}.wfmx"], f"{part}.wfmx")
                awg.loadWFMXFile(f"{part}.wfmx")
                awg.channels[n - 1].setWaveform(part)
                awg.write(f"SOUR{n}:RMOD TRIG")
                awg.channels[n - 1].state(1)
            awg.play()
        finally:
            awg.close()
    np.testing.assert_array_equal(target.playing(server.instrument), codes.samples())


def test_marker_one_is_bit_six_on_the_wire_of_an_awg70000():
    target = Target("tektronix-awg70000", {"marker": True})
    with Server(target.emulator()) as server:
        target.upload(server.resource, {"g": target.codes([(5, 5)] * 4, active=(1, 3))})
    assert server.instrument.waveforms["g_i"].markers[:5].tolist() == [0, 64, 64, 0, 0]


def test_other_waveforms_and_channels_are_left_alone():
    target, notices = Target("tektronix-awg5200", {"channels": [4, 3], "trigger": "B"}), []
    codes = target.noise(0)
    with Server(EmulatedTektronix("AWG5204")) as server:
        instrument = server.instrument
        instrument.send(b'WLIS:WAV:NEW "readout",3000;NEW "g_i",4000;:SOUR1:CASS:WAV "readout"\n')
        before = {key: value for key, value in instrument.settings.items() if key[1] < 3}
        target.upload(server.resource, {"g": codes}, arm=True, notify=notices.append)
    assert {key: instrument.settings[key] for key in before} == before
    assert sorted(instrument.waveforms) == ["g_i", "g_q", "readout"]
    assert (instrument.settings["waveform", 4], instrument.settings["trigger", 4]) == ("g_i", "BTR")
    assert notices[-1] == "The upload replaces the waveforms g_i."
