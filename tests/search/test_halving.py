"""Successive halving, on runs that are lists of the costs that they will reach."""

from walshcompile.search.halving import Round, successive_halving


def advance(run):
    run.pop(0)
    return run


def race(runs):
    rounds = [Round(advance, lambda count: count // 2), Round(advance, lambda count: count)]
    return successive_halving(runs, rounds, rank=lambda run: run[0])


def test_a_slow_starter_is_dropped_and_gets_no_more_steps():
    slow = [9, 8, 0]
    assert race([slow, [9, 2, 2], [9, 7, 7], [9, 3, 1]]) == [[1], [2]]
    assert slow == [8, 0]
