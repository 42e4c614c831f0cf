"""Models of the qubit, and what a pulse does to each.

Start reading at `model`, and then `exposure`. These words are used throughout:

- β is the noise. Dephasing adds β σz to the Hamiltonian, so it is half a detuning, in rad/s.
  Amplitude noise multiplies the drive by 1 + β.
- A *cell* is a stretch of time in which β is held constant. A *copy* is the pulse under one choice
  of β for every cell. `Betas` maps each noise to an array shaped (cells, copies).
- The *window* is the time that a gate is charged for, and the *tail* is the drive after it.
- The *error* is 1 - the process fidelity, and the *leakage* is the mean population above level 1.
  A *result* is an array whose first axis has those two, in that order.
- A *sideband* is a state that carries a level's counter-rotating part: see `sidebands`.
- *Residuals* are real numbers whose squares add up to the error of a noiseless gate.
"""
