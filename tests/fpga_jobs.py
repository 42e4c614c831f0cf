"""One gate of every family, for the tests of the targets that hold a level for each segment."""

import math
from pathlib import Path

import walshcompile as wc

EXAMPLES = Path(__file__).parents[1] / "examples"
BOARD = EXAMPLES / "qick_board.json"
STAIRCASE = {0: "5 pi", 1: "2 pi", 2: "pi"}  # levels of 8, 6, 4 and 2 pi


def every_family(duration):
    """They need a Rabi frequency of at most 10 / duration."""
    gates, timed = wc.gates, {"duration": duration}
    quarter = {"angle": "pi/2", "phase": "30 deg", **timed}
    x90 = gates.wamf(angle="pi/2", duration=duration / 2)
    return {
        "primitive": gates.primitive(**quarter),
        "sk1": gates.sk1(**quarter),
        "p2": gates.p2(**quarter),
        "bb1": gates.bb1(**quarter),
        "walsh": gates.walsh(
            amplitude_spectrum=STAIRCASE, phase_spectrum={0: 0.2, 1: 0.5}, **timed
        ),
        "wamf": gates.wamf(**quarter),
        "wamf2": gates.wamf(order=2, **quarter),
        "gaussian": gates.wamf(shape="gaussian", width=1 / 6, **quarter),
        "trapezoid": gates.wamf(shape="trapezoid", rise=0.25, **quarter),
        "wpmf": gates.wpmf(paley=3, **quarter),
        "wrse": gates.wrse(paley=7, rabi=8 * math.pi / duration, **timed),
        "wdd": gates.wdd(paley=3, pulse_duration=duration / 8, **timed),
        "uwmf": gates.uwmf(**quarter),
        "sequence": gates.sequence([x90, duration / 4, x90]),
    }


def compiled(device, gates, lines=(), **options):
    job = wc.Job(device=device, gates=gates, lines=lines, options=wc.Options(**options))
    return wc.compile_job(job)
