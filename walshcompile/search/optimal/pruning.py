"""The search's third step: dropping the Walsh terms that a gate can do without.

The method is optimal brain surgeon. From the Hessian of the error it finds which term costs least
to drop, and how the other terms should make up for it. See Hassibi and Stork, "Second order
derivatives for network pruning: Optimal Brain Surgeon", NIPS 5 (1993).
"""

from dataclasses import replace

import numpy as np

from ...arrays import BoolArray, FloatArray, IntArray
from ...walsh import bins_for
from .binning import Binning
from .descent import Descent, Stopping, TikhonovPenalty
from .finishing import Draft

_MOST_FAILURES = 3  # of single terms in a row, before giving up
_ONE_IN = 4  # so many terms is dropped at once at most, since the Hessian holds only nearby
_DAMPING = 0.1  # per rad², times the cost; it makes the Hessian invertible where it is flat

_AFTER_DROPPING = Stopping(8, 0.005)
_NEAR_MISS = 1.5  # times the ceiling; such a trial gets a second, longer descent
_AFTER_NEAR_MISS = Stopping(16, 0.002)

_SMOOTHING_ROUNDS = 3
_WHILE_SMOOTHING = Stopping(20, 3e-4)
_ROOM_KEPT = 0.6  # of the room under the ceiling, which each smoothing must leave for the pruning
_LEAST_ROUGHNESS = 1e-6  # rad²; it avoids a division by zero for a gate with no drive


def pruned(draft: Draft, ceiling: float) -> Draft:
    """The draft with as few terms as keep its cost under `ceiling`, on the fewest bins."""
    draft = _smoothed(draft, ceiling)
    draft = _without_whole_groups(draft, ceiling)
    draft = _without_least_salient(draft, ceiling)
    return _on_fewest_bins(draft).converged().balanced()


def _smoothed(draft: Draft, ceiling: float) -> Draft:
    """The draft without the ripple that a random start leaves where the qubit does not notice it.

    A Tikhonov penalty pulls each term towards zero, and harder for a higher Paley index. It is
    scaled so that it starts equal to the room between the cost and the `ceiling`.
    """
    for _ in range(_SMOOTHING_ROUNDS):
        room = ceiling - draft.cost
        index_weights = 1.0 + _paley_indices(draft)
        roughness = max(float(index_weights @ draft.terms**2), _LEAST_ROUGHNESS)
        penalty = TikhonovPenalty(index_weights * (room / roughness), np.zeros(len(draft.terms)))
        run = Descent(draft.model, draft.terms, penalty=penalty).advance(_WHILE_SMOOTHING)
        trial = replace(draft, terms=run.terms)
        if trial.cost > ceiling - _ROOM_KEPT * room:
            break
        draft = trial
    return draft


def _without_whole_groups(draft: Draft, ceiling: float) -> Draft:
    """Try to drop the quadrature, and then the upper half of the indices again and again."""
    bins = draft.binning.bins
    is_quadrature = np.arange(2 * bins) >= bins
    draft = _without(draft, is_quadrature, ceiling) or draft
    while bins > 1:
        bins //= 2
        trial = _without(draft, _paley_indices(draft) >= bins, ceiling)
        if trial is None:
            break
        draft = trial
    return draft


def _without_least_salient(draft: Draft, ceiling: float) -> Draft:
    """Drop the terms that matter least, a batch at a time, while the cost stays under `ceiling`.

    A batch that fails is halved. A single term that fails is passed over for the next one.
    """
    batch_size = len(draft.terms)
    failures = 0
    while failures < min(_MOST_FAILURES, draft.used.sum() - 1):
        by_saliency = np.flatnonzero(draft.used)[np.argsort(_saliencies(draft), kind="stable")]
        batch_size = max(min(batch_size, len(by_saliency) // _ONE_IN), 1)
        dropped = np.zeros(len(draft.terms), dtype=np.bool_)
        dropped[by_saliency[failures : failures + batch_size]] = True
        trial = _without(draft, dropped, ceiling)
        if trial is not None:
            draft = trial
            failures = 0
        elif batch_size > 1:
            batch_size //= 2
        else:
            failures += 1
    return draft


def _hessian(draft: Draft) -> FloatArray:
    """H = JᵀJ + λ 1, shaped (used terms, used terms). Moving the terms by δ adds δᵀ H δ of error.

    J is the Jacobian of the residuals, as in the Gauss-Newton method, and λ is a little damping.
    """
    return draft.hessian + _DAMPING * draft.cost * np.eye(len(draft.hessian))


def _saliencies(draft: Draft) -> FloatArray:
    """x_k² / (H⁻¹)_kk for each used term x_k: the cost of dropping it, if the others adjust."""
    return np.asarray(draft.terms[draft.used] ** 2 / np.linalg.inv(_hessian(draft)).diagonal())


def _without(draft: Draft, dropped: BoolArray, ceiling: float) -> Draft | None:
    """The draft without the `dropped` terms, or None if its cost would then pass `ceiling`.

    The kept terms k first make up for the lost terms l, by δx_k = H_kk⁻¹ H_kl x_l. Then they
    descend.
    """
    still_used = draft.used & ~dropped
    if not still_used.any():
        return None
    kept = still_used[draft.used]  # among the terms that the Hessian has
    kept_rows = _hessian(draft)[kept]
    lost_terms = draft.terms[draft.used][~kept]
    terms = np.where(still_used, draft.terms, 0.0)
    terms[still_used] += np.linalg.solve(kept_rows[:, kept], kept_rows[:, ~kept] @ lost_terms)

    trial = replace(draft, terms=terms, used=still_used).descended(_AFTER_DROPPING)
    if ceiling < trial.cost < _NEAR_MISS * ceiling:
        trial = trial.descended(_AFTER_NEAR_MISS)
    return trial if trial.cost <= ceiling else None


def _on_fewest_bins(draft: Draft) -> Draft:
    """The same gate with neighbouring bins merged, as far as its highest Paley index allows."""
    old = draft.binning
    space = draft.space
    indices = _paley_indices(draft)
    bins = bins_for(int(indices[draft.used].max()))
    if bins == old.bins:
        return draft
    ticks = old.ticks.reshape(bins, -1).sum(axis=1)
    binning = Binning.of(space.job, space.target, old.axis, ticks, old.settle)
    kept = indices < bins
    merged = Draft.of(space, binning, draft.terms[kept], draft.used[kept])
    if merged.model.qubit_model.residual_count != draft.model.qubit_model.residual_count:
        return draft  # the extra weights would not fit another number of levels
    model = replace(
        merged.model,
        case_weights=draft.model.case_weights,
        extra_weights=draft.model.extra_weights,
    )
    return replace(merged, model=model)


def _paley_indices(draft: Draft) -> IntArray:
    """The Paley index of each term: those in phase, and then those of the quadrature."""
    return np.tile(np.arange(draft.binning.bins), 2)
