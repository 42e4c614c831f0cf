"""The angle of a π/2 pulse, as three methods find it on one pretend qubit at equal shots and depth.

    python benchmarks/calibration_peers.py [TRIALS]

The qubit's Rabi rate is off by up to 2%, and each of its readout errors is up to 5%. It has no
noise and no decay. Needs qiskit-experiments and pyGSTi.
"""

import math
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from pretend_qubit import PretendQubit

import walshcompile as wc

LARGEST_GAIN_ERROR = 0.02
LARGEST_READOUT_ERROR = 0.05
RUNS = 32  # of ours; they share the peer's shots
DEVICE = wc.device(
    sample_rate="1 GS/s", bits=16, full_scale_rabi="20 MHz", tolerance={"full_scale_rabi": "2%"}
)
JOB = wc.Job(device=DEVICE, gates={"sx": wc.gates.primitive("pi/2", duration="16 ns")})


def trains(counts):
    """Runs of so many π/2 pulses each."""
    circuit = wc.Circuit(steps=[{"repeat": list(counts), "steps": ["sx"]}])
    return wc.compile_job(replace(JOB, circuits={"trains": circuit})).circuits["trains"].runs


class FineAmplitude:
    """qiskit-experiments' FineSXAmplitude, with its own circuits and its own analysis."""

    name = "`FineSXAmplitude`"

    def __init__(self, shots):
        from qiskit_experiments.library import FineSXAmplitude

        self.experiment = FineSXAmplitude([0])
        self.experiment.analysis.set_options(plot=False)
        self.circuits = self.experiment.circuits()
        counts = [c.count_ops().get("sx", 0) + 2 * c.count_ops().get("x", 0) for c in self.circuits]
        self.runs = trains(counts)
        self.shots = shots
        self.total_shots = shots * len(counts)
        self.depth = max(counts)

    def angle(self, qubit):
        from qiskit_experiments.framework import ExperimentData

        data = ExperimentData(self.experiment)
        for circuit, run in zip(self.circuits, self.runs, strict=True):
            ones = qubit.ones(run, self.shots)
            counts = {"0": self.shots - ones, "1": ones}
            data.add_data({"counts": counts, "shots": self.shots, "metadata": circuit.metadata})
        results = self.experiment.analysis.run(data).block_for_results()
        excess = results.analysis_results("d_theta", dataframe=True).iloc[0].value
        return math.pi / 2 + excess.nominal_value


class PhaseEstimation:
    """pyGSTi's robust phase estimation, on lengths that double."""

    name = "Robust phase estimation"

    def __init__(self, shots, longest):
        from pygsti.circuits import Circuit
        from pygsti.protocols import rpe

        lengths = [2**power for power in range(longest.bit_length())]
        gate = Circuit([("Gxpi2", 0)])
        nothing = Circuit([], line_labels=(0,))
        self.design = rpe.RPEDesign(
            gate, lengths, nothing, gate, ["1"], ["0"], nothing, nothing, ["0"], ["1"]
        )
        self.circuits = list(self.design.all_circuits_needing_data)
        self.runs = trains(map(len, self.circuits))
        self.total_shots = shots * 2 * len(lengths)
        self.shots = self.total_shots // len(self.runs)  # a circuit that comes twice is played once
        self.depth = longest + 1

    def angle(self, qubit):
        from pygsti.data import DataSet
        from pygsti.protocols import ProtocolData, rpe

        data = DataSet(outcome_labels=["0", "1"])
        for circuit, run in zip(self.circuits, self.runs, strict=True):
            ones = qubit.ones(run, self.shots)
            data.add_count_dict(circuit, {"0": self.shots - ones, "1": ones})
        data.done_adding_data()
        return rpe.RPE().run(ProtocolData(self.design, data)).angle_estimate


class Calibration:
    """A circuit with `calibrate`, with no more shots and no more pulses in a run than a peer."""

    def __init__(self, peer):
        keys = {"runs": RUNS, "depth": peer.depth, "learn": ["full_scale_rabi"]}
        self.build = wc.compile_job(replace(JOB, circuits={"tune": wc.Circuit(calibrate=keys)}))
        self.shots = peer.total_shots // RUNS
        assert max(run.gate_count for run in self.build.circuits["tune"].runs) <= peer.depth

    def angle(self, qubit):
        counts = qubit.counts(self.build.circuits["tune"], self.shots)
        fit = wc.fit_qubit(self.build, counts, learn="full_scale_rabi")
        return math.pi / 2 * fit.job.device.full_scale_rabi / DEVICE.full_scale_rabi


def compare(peer, trials):
    """The rms errors of the angle in rad: the peer's, and ours."""
    methods = (peer, Calibration(peer))
    errors = []
    for trial in range(trials):
        random = np.random.default_rng(trial)
        gain = 1 + random.uniform(-LARGEST_GAIN_ERROR, LARGEST_GAIN_ERROR)
        device = replace(DEVICE, full_scale_rabi=gain * DEVICE.full_scale_rabi)
        readout = random.uniform(0, LARGEST_READOUT_ERROR, 2)
        qubit = PretendQubit(replace(JOB, device=device), readout, seed=trial)
        errors.append([method.angle(qubit) - gain * math.pi / 2 for method in methods])
    return np.sqrt(np.mean(np.square(errors), axis=0))


def main(trials=100):
    warnings.simplefilter("ignore")  # the peers announce changes to their own interfaces
    print("| Peer | Shots | Longest run | Its error (rad rms) | Ours |\n|---|---|---|---|---|")
    for peer in (FineAmplitude(1024), PhaseEstimation(1024, 32), PhaseEstimation(32, 1024)):
        theirs, ours = compare(peer, int(trials))
        print(f"| {peer.name} | {peer.total_shots:,} | {peer.depth} | {theirs:.1e} | {ours:.1e} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
