"""The one place that decides which model a qubit gets."""

from .model import ANY_PHASE, Carrier, QubitModel
from .multilevel import Multilevel
from .neighbourhood import Neighbourhood
from .parameters import Qubit, level_keys
from .sidebands import Truncation
from .structure import LevelKeys, structure_of
from .two_levels import TWO_LEVELS, TwoLevels


def model_of(qubit: Qubit, carrier: Carrier = ANY_PHASE) -> QubitModel:
    """The qubit's model with its fewest levels. `enough_for` then adds what a pulse needs."""
    keys = level_keys(qubit)
    neighbours = None
    if qubit.neighbours:
        own = structure_of(keys, keys.fewest_levels)
        neighbours = Neighbourhood(own, qubit.neighbours, carrier.whole_field)
    if keys == LevelKeys():
        return TWO_LEVELS if neighbours is None else TwoLevels(neighbours=neighbours)
    truncation = Truncation(keys.fewest_levels)
    return Multilevel(keys=keys, truncation=truncation, carrier=carrier, neighbours=neighbours)
