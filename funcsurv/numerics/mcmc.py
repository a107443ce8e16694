"""Rank-normalised R-hat and effective sample sizes (Vehtari, Gelman, Simpson, Carpenter and Buerkner)."""

import numpy as np

from funcsurv._typing import Array


def _split(chains: Array) -> Array:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Array) -> Array:
    from scipy.special import ndtri

    ordered = np.sort(chains, axis=None)
    ranks = (np.searchsorted(ordered, chains) + np.searchsorted(ordered, chains, side="right") + 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))


def _variances(chains: Array) -> tuple[float, float]:
    """The variance within chains, and the total variance."""
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)


def _rhat(chains: Array) -> float:
    within, total = _variances(chains)
    return float(np.sqrt(total / within)) if within > 0 else np.inf


def _effective_size(chains: Array) -> float:
    length = chains.shape[1]
    within, total = _variances(chains)
    if not within > 0:
        return 0.0
    spectrum = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)) ** 2
    correlations = 1 - (within - np.fft.irfft(spectrum)[:, :length].mean(axis=0) / length) / total
    correlations[0] = 1
    # Geyer's rule: sums of successive pairs, while they stay positive, made to decrease.
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    kept = np.minimum.accumulate(pairs).clip(0)
    return float(chains.size / max(2 * kept.sum() - 1, 1 / np.log10(chains.size)))


def chain_diagnostics(chains: Array) -> tuple[float, float, float]:
    """R-hat, and the effective sample sizes of the bulk and of the tails, from chains by draws."""
    halves = _split(chains)
    bulk = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    tails = min(_effective_size(1.0 * (halves <= quantile)) for quantile in np.quantile(halves, [0.05, 0.95]))
    return max(_rhat(bulk), _rhat(folded)), _effective_size(bulk), tails
