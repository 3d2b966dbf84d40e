"""The F-transform: what is left of I,Q when a receiver's own carrier phase is taken out."""

import numpy as np
from numpy.typing import NDArray

from geotdoa.common.arrays import Complexes, Floats

K_ROUND = 10  # the observatory's scale
LEAN_K_ROUND = 1  # what we write: under half the bytes, with much the same error


def f_transform(iq: Complexes) -> Floats:
    """`F[j] = A[j] sin(psi[j] - psi[j-1])` along the last axis, with `F[0] = 0`."""
    now, before = iq[..., 1:], iq[..., :-1]
    amplitude = np.abs(before)
    cross = now.imag * before.real - now.real * before.imag
    f = np.zeros(iq.shape, dtype=cross.dtype)
    f[..., 1:] = now.imag  # stays where the sample before is zero, whose phase counts as 0
    np.divide(cross, amplitude, out=f[..., 1:], where=amplitude > 0)
    return f


def f_array(iq: Complexes, k_round: float = K_ROUND) -> NDArray[np.int8]:
    """F normalised along the last axis, scaled by `k_round` and rounded. A constant F gives zeros."""
    f = f_transform(iq)
    f -= f.mean(axis=-1, keepdims=True)
    spread = f.std(axis=-1, keepdims=True)
    f *= k_round / np.where(spread > 0, spread, np.inf)
    return np.asarray(np.clip(np.rint(f), -127, 127), dtype=np.int8)
