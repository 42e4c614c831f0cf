"""Choosing a model's sections by stepwise selection.

Each round fits the model's neighbours, which have one section less, one changed or one more. The
best of them by `criterion` starts the next round. So a section is kept only if it explains more
than chance could. The limits below are empirical: they trade time against the quality of the fit.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics.poles import Prototype
from .branch_scan import droop_scans, echo_scans
from .criterion import POOR_VARIANCE, best_of, ranked
from .data import Data
from .model import LineModel
from .projection import Projection
from .sections import AllPoleSection, LowPassSection, ResonanceSection, Section

_MOST_ROUNDS = 10
_MOST_UNKNOWNS = 22
_VALUES_PER_UNKNOWN = 3  # at least, so that enough are left to show the noise
_MOST_LOW_PASSES = 4
_MOST_ORDER = 10  # the highest that a job's low-pass may have
_NEIGHBOUR_EVALUATIONS = 12  # a neighbour is only fitted roughly; the winner is fitted again
_CLOSE_ENOUGH = 0.01  # of the χ² that noise would give; a closer fit is not worth improving

# A large model has many neighbours, and each is slow to fit. One step of the solver sifts them.
_LARGE_MODEL = 10  # unknowns
_SIFTING_EVALUATIONS = 2  # at the start, and after that step
_FINALISTS = 6

# Far above the noise, slow progress means that the sections do not suit this line.
_SLOW_PROGRESS = 0.1  # a round is slow if it leaves more than this share of χ²
_FAR_ABOVE_NOISE = 10  # χ² for each value
_MOST_SLOW_ROUNDS = 4
_STALLED = 0.7  # of χ²; a large model that fits poorly is final if a round leaves more

_FIRST_LOW_PASSES: tuple[tuple[Prototype, int], ...] = (
    ("butterworth", 1),
    ("butterworth", 2),
    ("butterworth", 3),
    ("butterworth", 5),
    ("bessel", 4),
)
_FIRST_DELAYS = np.linspace(-0.3, 0.5, 9)  # about the guessed delay, in units of the lag
_LARGE_ECHO = 0.2  # a smaller echo does not mislead the first low-pass, and is found later
_FEWEST_VALUES_FOR_ECHO = 31  # with fewer, a large echo is not looked for at the start

_LOWEST_ORDERS: dict[Prototype, int] = {"butterworth": 1, "bessel": 2}  # one pole is both
_ORDERS_DOWN = 3  # by which a low-pass may change in one round
_ORDERS_UP = 2
_MOST_ORDER_FOR_RESONANCE = 3  # up to this order, a resonance is tried in a low-pass's place
_FIRST_QUALITY = 0.7  # about that of a Butterworth low-pass of order 2
_FURTHER_CUTOFF = 2.5  # bandwidths; a further low-pass starts where it changes little
_REAL_POLE = 1e-9  # a smaller imaginary part, as a share of the pole, is rounding


class Selection(NamedTuple):
    """The `best` model, and the `neighbours` that were fitted in the last round."""

    best: Projection
    neighbours: list[Projection]


def simplest(data: Data, sharp: bool) -> Projection:
    """The best low-pass, with a large echo if there is one. A `sharp` line needs no low-pass."""
    starts = []
    if sharp:
        starts.append(_first_fit(data, []))
    for family, order in _FIRST_LOW_PASSES:
        starts.append(_first_fit(data, [low_pass(data, data.scales.bandwidth, order, family)]))
    with_echo = _with_large_echo(data)
    if with_echo is not None:
        starts.append(with_echo)
    return best_of(starts)


def select_sections(start: Projection, *, sharp: bool, ringing: bool) -> Selection:
    """The best model that grows out of a simple one. It may ring only if `ringing` is allowed."""
    best = start
    data = start.data
    value_count = len(data.values)
    slow_rounds = 0
    for _ in range(_MOST_ROUNDS):
        data = data.reweighted(best.misses)
        best = Projection(data, best.model).solved()
        if best.cost < _CLOSE_ENOUGH * value_count * best.variance:
            return Selection(best, [])
        neighbours = _fitted_neighbours(best, sharp, ringing)
        better = best_of([best, *neighbours])
        if better is best:
            break
        if better.cost > max(_SLOW_PROGRESS * best.cost, _FAR_ABOVE_NOISE * value_count):
            slow_rounds += 1
        has_stalled = _has_stalled(best, better)
        best = better
        if has_stalled or slow_rounds == _MOST_SLOW_ROUNDS:
            break
    return Selection(best.solved(), neighbours)


def low_pass(
    data: Data, cutoff: float, order: int = 1, family: Prototype = "butterworth"
) -> AllPoleSection:
    """A low-pass in the middle of the band that the data pass."""
    offset = data.scales.center if data.scales.asymmetric else None
    return AllPoleSection(family=family, order=order, cutoff=cutoff, offset=offset)


def _has_stalled(before: Projection, after: Projection) -> bool:
    """Whether more rounds would take long, and still leave the rest to a remainder."""
    is_large = len(after.unknowns) >= _LARGE_MODEL
    return is_large and after.variance >= POOR_VARIANCE and after.cost > _STALLED * before.cost


def _first_fit(data: Data, sections: list[Section]) -> Projection:
    """These sections, fitted from the best of a few delays."""
    model = LineModel(data.scales.delay).with_sections(sections)
    delays = np.unique(model.delay + model.lag * _FIRST_DELAYS)
    starts = (Projection(data, replace(model, delay=delay)) for delay in delays.tolist())
    return min(starts, key=lambda projection: projection.cost).solved()


def _with_large_echo(data: Data) -> Projection | None:
    """On its own a low-pass would smear a large echo into one slow rise, and never recover."""
    pole = low_pass(data, data.scales.bandwidth)
    rough = Projection(data, LineModel(data.scales.delay).with_sections([pole]))
    basis, _ = np.linalg.qr(rough.columns)
    echo = next(echo_scans(rough)).winner(basis)
    if echo and abs(echo.weight) > _LARGE_ECHO and len(data.values) >= _FEWEST_VALUES_FOR_ECHO:
        return Projection(data, rough.model.with_sections([pole, echo])).solved()
    return None


def _fitted_neighbours(best: Projection, sharp: bool, ringing: bool) -> list[Projection]:
    """Each neighbour of the best model that is not too large for the data, roughly fitted."""
    data = best.data
    most_unknowns = min(_MOST_UNKNOWNS, len(data.values) // _VALUES_PER_UNKNOWN)
    most_unknowns = max(most_unknowns, len(best.unknowns))
    section_lists = [*_with_one_changed(best.model, sharp), *_with_one_more(best, ringing)]
    neighbours = []
    for sections in section_lists:
        neighbour = Projection(data, best.model.with_sections(sections))
        if len(neighbour.unknowns) <= most_unknowns:
            neighbours.append(neighbour)
    if len(best.unknowns) >= _LARGE_MODEL and len(neighbours) > _FINALISTS:
        sifted = [neighbour.solved(_SIFTING_EVALUATIONS) for neighbour in neighbours]
        neighbours = ranked(sifted)[:_FINALISTS]
    return [neighbour.solved(_NEIGHBOUR_EVALUATIONS) for neighbour in neighbours]


def _with_one_changed(model: LineModel, sharp: bool) -> Iterator[list[Section]]:
    """The model's sections, with one of them left out or replaced."""
    low_passes = model.low_passes
    for section in model.sections:
        others = [other for other in model.sections if other is not section]
        is_only_low_pass = low_passes == [section]
        if sharp or not is_only_low_pass:
            yield others
        if isinstance(section, LowPassSection):
            for similar in _similar_low_passes(section):
                yield [similar, *others]
            if isinstance(section, AllPoleSection) and _can_be_split(section):
                yield [*_pole_by_pole(section), *others]
        elif len(low_passes) == 1:
            # This branch may have stood in for a pole, so another low-pass replaces both.
            rest = [other for other in others if other is not low_passes[0]]
            for similar in _similar_low_passes(low_passes[0]):
                yield [similar, *rest]


def _with_one_more(best: Projection, ringing: bool) -> Iterator[list[Section]]:
    """The model's sections, with one or two more poles or with the likeliest branch of a kind."""
    data = best.data
    sections = best.model.sections
    low_passes = best.model.low_passes
    cutoff = data.scales.bandwidth
    if low_passes:
        cutoff = _FURTHER_CUTOFF * cutoff
    if len(low_passes) < _MOST_LOW_PASSES:
        yield [*sections, low_pass(data, cutoff)]
        if data.scales.asymmetric:
            yield [*sections, low_pass(data, cutoff, order=2)]
        else:
            yield [*sections, ResonanceSection(frequency=cutoff, quality=_FIRST_QUALITY)]
    basis, _ = np.linalg.qr(np.hstack((best.columns, best.jacobian)))
    for scan in itertools.chain(echo_scans(best), droop_scans(best, ringing)):
        branch = scan.winner(basis)
        if branch is not None:
            yield [*sections, branch]


def _similar_low_passes(section: LowPassSection) -> Iterator[LowPassSection]:
    """The low-passes of another family or order that are most like this one."""
    offset = section.parameters.get("offset")
    order = section.order if isinstance(section, AllPoleSection) else 2
    for family, lowest_order in _LOWEST_ORDERS.items():
        first = max(order - _ORDERS_DOWN, lowest_order)
        last = min(order + _ORDERS_UP, _MOST_ORDER)
        for new_order in range(first, last + 1):
            if family != section.kind or new_order != order:
                yield AllPoleSection(
                    family=family, order=new_order, cutoff=section.corner, offset=offset
                )
    is_centred_all_pole = isinstance(section, AllPoleSection) and offset is None
    if is_centred_all_pole and order <= _MOST_ORDER_FOR_RESONANCE:
        yield ResonanceSection(frequency=section.corner, quality=_FIRST_QUALITY)


def _can_be_split(section: AllPoleSection) -> bool:
    """Whether it has several poles that can move apart. A real line's complex poles are pairs."""
    if section.offset is None:
        return section.order > 2
    return section.order > 1


def _pole_by_pole(section: AllPoleSection) -> Iterator[LowPassSection]:
    """The same low-pass, with each pole or pair of poles free to move."""
    for pole in section.poles.poles.tolist():
        if section.offset is not None:
            yield AllPoleSection(cutoff=-pole.real, offset=pole.imag)
        elif abs(pole.imag) < _REAL_POLE * abs(pole):
            yield AllPoleSection(cutoff=abs(pole))
        elif pole.imag > 0:
            yield ResonanceSection(frequency=abs(pole), quality=-abs(pole) / pole.real / 2)
