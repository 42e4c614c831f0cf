"""How a job's waveforms ride on the carrier, for a qubit whose frequency is known."""

from ..hardware.codes import Real
from ..hardware.registry import backend_for
from ..job import Job
from ..qubit.model import Carrier
from ..qubit.parameters import level_keys

_SAME_FREQUENCY = 0.01  # of the qubit's; an intermediate frequency this near leaves no mixer


def carrier_of(job: Job, first_sample: int = 0) -> Carrier:
    """For a delivered waveform that starts at that sample of its buffer."""
    delay = first_sample / job.device.sample_rate
    return Carrier(job.options.start_phase, delay, _drives_directly(job))


def _drives_directly(job: Job) -> bool:
    """Whether one channel puts out the qubit's frequency itself."""
    device = job.device
    frequency = level_keys(job.qubit).carrier
    if abs(device.intermediate_frequency - frequency) >= _SAME_FREQUENCY * frequency:
        return False
    return isinstance(backend_for(device.model).codebook(device), Real)
