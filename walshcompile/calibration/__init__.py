"""Fitting a job to the measured results of its circuits. Start reading at `fit`.

These words are used throughout:

- The *excitation* of a run is the probability that it does not end in |0⟩.
- The *unknowns* are the numbers that describe the qubit and the line, as one array. `unknowns`
  gives their order and their units.
- A *shape* is an unknown that changes what a drive does, other than the gain and the detuning: the
  anharmonicity, or a parameter of a line.
- A *series* is the measured results of one circuit, with one *row* for each result.
"""
