"""Section 12, for series that have no step, no event and no bad pixel, and days within the horizon."""

from itertools import combinations, product

import numpy as np

from .spectra import smooth

MIXTURES = [
    alpha
    for alpha in product((0, 0.1, 1), (0, 0.01, 1, 100), (0, 0.003, 0.1, 3), (0, 3, 30, 300))
    if alpha[1] or not alpha[2]
]


def trend_points(t):
    """How many of a series' last points make its trend."""
    return max(np.sum(t[-1] - t < 28), min(3, len(t)))


def robust_line(t, x):
    """Eq. 39: the slope, and the line as a function of time."""
    n = trend_points(t)
    t, x = t[-n:], x[-n:]
    b = np.median([(x[k] - x[i]) / (t[k] - t[i]) for i, k in combinations(range(n), 2) if k - i >= max(1, n // 4)], 0)
    last = np.median([x_i + b * (t[-1] - t_i) for t_i, x_i in zip(t[-5:], x[-5:], strict=True)], axis=0)
    return b, lambda time: last + b * (time - t[-1])


def kernel(times, alpha):
    """Eq. 42, with k_0 = 1."""

    def g(u):
        return np.exp(-(u**2) / 18)

    u, v = np.meshgrid(times, times)
    m = np.where(u * v > 0, np.minimum(abs(u), abs(v)), 0)
    parts = m, u * v, m**2 * (3 * np.maximum(abs(u), abs(v)) - m) / 6, g(u - v) - g(u) - g(v) + 1
    return 1 + sum(size * part for size, part in zip(alpha, parts, strict=True))


def sample_of(count):
    return np.arange(count % 64 // 2, count, 64)


def predict_series(u, delta, ahead):
    """Eq. 44 to 46, for columns of differences that share their weights: the means, and the sample's variances."""
    n, sample = len(delta), sample_of(len(delta.T))
    log_weights, means, variances = [], [], []
    for alpha in MIXTURES:
        k = kernel(np.concatenate([u, ahead]), alpha)
        big_q, q = k[:n, :n] + np.eye(n), k[:n, n:]
        gain = np.linalg.solve(big_q, q)
        s2 = np.sum(delta[:, sample] * np.linalg.solve(big_q, delta[:, sample]), axis=0) / n + 1e-30
        log_odds = np.log(0.1) * np.count_nonzero(alpha[1:3])
        log_weights.append(log_odds - np.linalg.slogdet(big_q)[1] / 2 - n / 2 * np.log(s2).mean())
        means.append(gain.T @ delta)
        variances.append(np.outer(np.diag(k)[n:] - np.sum(q * gain, axis=0), s2))
    weights = np.exp(log_weights - np.max(log_weights))
    mean = np.average(means, axis=0, weights=weights)
    return mean, np.average(variances + (means - mean)[..., sample] ** 2, axis=0, weights=weights)


def predict_spectrum(instrument, t, x, times):
    """The prediction of x and its variance, by time and pixel."""
    n = trend_points(t)
    u, delta, ahead = t[-n:-1] - t[-1], x[-n:-1] - x[-1], times - t[-1]
    red_end = instrument.wavelength >= np.quantile(instrument.wavelength, 0.7)
    common = np.median(delta[:, red_end], axis=1, keepdims=True)
    common_mean, common_variance = predict_series(u, common, ahead)
    means, variances = [], []
    for p in instrument.channels:
        broad = np.array([smooth(row, 41) for row in delta[:, p] - common])
        parts = [predict_series(u, part, ahead) for part in (broad, delta[:, p] - common - broad)]
        means.append(sum(mean for mean, _ in parts))
        variances.append(sum(variance for _, variance in parts))
    sample = np.concatenate([p[sample_of(len(p))] for p in instrument.channels])
    variance = [np.interp(np.arange(len(x.T)), sample, row) for row in np.hstack(variances)]
    return x[-1] + common_mean + np.hstack(means), common_variance + variance
