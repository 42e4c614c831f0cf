import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from walshcompile.backends.awg.emulator import (
    EmulatedM8190A,
    EmulatedTektronix,
    EmulatedTrueform,
    NotReady,
    Server,
)
from walshcompile.backends.awg.emulator.syntax import commands

EIGHT = ",1,2,3,4,5,6,7,8"


@pytest.mark.parametrize(
    "message",
    [
        b"SOUR1:BURS:NCYC 7",
        b"source1:burst:ncycles 7\r",
        b":BURS:NCYC\t+7.0E0",
        b"BURS:MODE TRIG;NCYC 7",
        b"BURS:MODE trig; *WAI; NCYC 7",
        b"VOLT 1;:SOURce:BURSt:NCYC 7",
    ],
)
def test_every_spelling_reaches_the_setting(message):
    assert EmulatedTrueform().send(message + b"\nBURS:NCYC?;:SYST:ERR?\n") == [
        b"7",
        b'+0,"No error"',
    ]


@settings(derandomize=True, deadline=None)
@given(st.binary(max_size=120), st.integers(1, 9), st.sampled_from([b"\n", b"\r\n", b";", b""]))
def test_a_block_is_framed_by_its_count_however_it_arrives(block, size, ending):
    stream = io.BytesIO(b'DATA "a;#1,\'", #3%03d%s%s*OPC?\n' % (len(block), block, ending))
    first, second = commands(lambda: stream.read(size))
    assert first.arguments == ('"a;#1,\'"', block)
    assert second.header == "*OPC?"


def test_a_block_cut_short_is_not_stored():
    instrument = EmulatedTrueform()
    instrument.send(b"DATA:ARB:DAC a,#3100" + bytes(99))
    assert not instrument.waveforms[1]


@pytest.mark.parametrize(("order", "word"), [("NORM", 0x0102), ("SWAP", 0x0201)])
def test_the_byte_order_applies(order, word):
    instrument = EmulatedTrueform()
    instrument.send(f"FORM:BORD {order}\nDATA:ARB:DAC a,#216".encode() + b"\1\2" * 8 + b"\n")
    assert instrument.waveforms[1]["A"].tolist() == [word] * 8


@pytest.mark.parametrize(
    ("make", "message", "code"),
    [
        (EmulatedTrueform, "BURS:NCY 1", -113),
        (EmulatedTrueform, "OUTP3 ON", -114),
        (EmulatedTrueform, "VOLT", -109),
        (EmulatedTrueform, "VOLT nan", -104),
        (EmulatedTrueform, "VOLT 11", -222),
        (EmulatedTrueform, "FUNC:ARB:SRAT 251e6", -222),
        (EmulatedTrueform, "FUNC:ARB:SRAT 1e8;FILT OFF", -221),
        (EmulatedTrueform, "FUNC:ARB nothing", 785),
        (EmulatedTrueform, "DATA:ARB:DAC a,1,2,3,4,5,6,7", -222),
        (EmulatedTrueform, f"DATA:ARB:DAC a{EIGHT},-32768", -222),
        (EmulatedTrueform, f"DATA:ARB:DAC thirteen_char{EIGHT}", -224),
        (EmulatedTrueform, "DATA:ARB:DAC a,#217" + "x" * 17, -161),
        (EmulatedTrueform, f"DATA:ARB:DAC a{EIGHT}\n*RST\nDATA:ARB:DAC A{EIGHT}", 786),
        (lambda: EmulatedTrueform("33622A"), f"DATA:ARB:DAC a{EIGHT}", -222),
        (EmulatedTektronix, 'WLIS:WAV:NEW "a",2399', -222),
        (EmulatedTektronix, 'WLIS:WAV:NEW "a",2400;NEW "a",2400', -221),
        (EmulatedTektronix, 'WLIS:WAV:NEW "a",2400;DATA "a",2399,#18abcdefgh', -223),
        (EmulatedTektronix, 'WLIS:WAV:DEL "a"', -224),
        (lambda: EmulatedTektronix("AWG70002A"), "SOUR1:DAC:RES 12", -222),
        (EmulatedM8190A, "TRAC1:DEF 1,336", -222),
        (EmulatedM8190A, "TRAC1:DWID WPR;DEF 1,192", -222),
        (EmulatedM8190A, "TRAC1:DWID WPR;:FREQ:RAST 9e9", -221),
        (EmulatedM8190A, "TRAC1:DEF 1,320;DATA 1,0,#12ab", -222),
        (lambda: EmulatedM8190A(memory=600), "TRAC1:DEF 1,320;DEF 2,320", -225),
    ],
)
def test_a_limit_gives_its_error(make, message, code):
    instrument = make()
    instrument.send(f"{message}\n".encode())
    assert [error.code for error in instrument.errors] == [code]


def test_the_error_queue_is_first_in_first_out_and_twenty_deep():
    replies = EmulatedTrueform().send(b"VOLT 99\n" + b"BAD\n" * 30 + b"SYST:ERR?\n" * 21)
    assert [int(reply.split(b",")[0]) for reply in replies] == [-222, *[-113] * 18, -350, 0]


@pytest.mark.parametrize("make", [EmulatedTrueform, EmulatedTektronix, EmulatedM8190A])
def test_a_fresh_instrument_plays_nothing(make):
    with pytest.raises(NotReady):
        make().shot(1)


def test_each_server_takes_its_own_port_on_loopback():
    with Server(EmulatedTrueform()) as first, Server(EmulatedTrueform()) as second:
        assert first.resource != second.resource
        assert first.resource.startswith("TCPIP::127.0.0.1::")
