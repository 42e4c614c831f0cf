import pytest
from awg_cases import Target
from walshcompile.backends.awg.emulator import Server


@pytest.mark.parametrize(
    ("bits", "top", "i_words", "q_words", "length"),
    [
        (14, 8191, "0000 0500 fd7f 0580 fcff 0000", "0000 fcff 0480 fc7f 2800 0000", 240),
        (12, 2047, "0000 1100 f17f 1180 f0ff 0000", "0000 f0ff 1080 f07f a000 0000", 320),
    ],
)
def test_the_words_are_those_worked_out_from_the_manual(bits, top, i_words, q_words, length):
    target = Target("keysight-m8190a", {"bits": bits, "marker": True})
    pairs = [(0, 0), (1, -1), (top, -top), (-top, top), (-1, 10), (0, 0)]
    files = target.encode(g=target.codes(pairs, active=(1, 4)))
    assert files["g/i.bin"] == bytes.fromhex(i_words).ljust(2 * length, b"\0")
    assert files["g/q.bin"] == bytes.fromhex(q_words).ljust(2 * length, b"\0")
    assert target.decode(files, "g")["g"].active == (1, 4)


def test_only_the_named_segments_are_replaced():
    target, notices = Target("keysight-m8190a", {"first_segment": 5}), []
    with Server(target.emulator()) as server:
        server.instrument.send(b"TRAC1:DWID WPR;DEF 1,480;DEF 6,480;DEF 7,480\n")
        gates = {"a": target.noise(0), "b": target.noise(1)}
        target.upload(server.resource, gates, notify=notices.append)
    lengths = {number: len(words) for number, words in server.instrument.segments[1].items()}
    assert lengths == {1: 480, 5: 240, 6: 240, 7: 480}
    assert notices == ["The upload replaces segments 6 of channel 1."]


def test_a_change_of_word_size_is_announced_while_the_segments_still_exist():
    target, seen = Target("keysight-m8190a"), []
    with Server(target.emulator()) as server:
        segments = server.instrument.segments[2]
        server.instrument.send(b"FREQ:RAST 12e9;:TRAC2:DEF 9,320\n")
        target.upload(
            server.resource,
            {"g": target.noise(0)},
            notify=lambda message: seen.append((message, list(segments))),
        )
    assert seen == [("Changing to 14-bit words clears all segments of channel 2.", [9])]
