"""Random streams. Each replicate has its own, so cores and batch sizes cannot alter a result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats
from gammabar.errors import InputError

POPULATION = 0  # the replicate number of the one large sample; studies count from 1
_R_SCALE = 2.3283064365386963e-10
# One generator is reseeded for every replicate: making a new one costs more than the draws.
_TWISTER, _TWISTER_LOCK = np.random.MT19937(0), Lock()


@dataclass(frozen=True)
class NumpyStream:
    """NumPy's default generator, seeded with (seed, replicate)."""

    seed: int

    def uniforms(self, replicate: int, count: int) -> Floats:
        draws = np.random.default_rng([self.seed, replicate]).random(count)
        return np.maximum(draws, 2.0**-54, out=draws)

    def samples(self, replicates: Sequence[int], total: int, size: int) -> NDArray[np.intp]:
        """For each replicate, `size` of the numbers below `total`; fewer are a prefix of more."""
        generators = (np.random.default_rng([self.seed, replicate, 1]) for replicate in replicates)
        return np.array([generator.permutation(total)[:size] for generator in generators])


@dataclass(frozen=True)
class RStream:
    """R's default generator with the paper's seeds, to pass as `rng`. Replicate r has the seed r.

    Parameters
    ----------
    population_seed : int, default 100
        The seed of the one large sample behind design sensitivities and slopes.

    Examples
    --------
    >>> import gammabar as gb
    >>> round(gb.design_sensitivity("square", "dose_u", rng=gb.RStream()).gamma_bar, 2)
    4.16
    """

    population_seed: int = 100

    def uniforms(self, replicate: int, count: int) -> Floats:
        """R's ``runif(count)`` right after ``set.seed(replicate)``.

        Parameters
        ----------
        replicate : int
            The seed, or 0 for `population_seed`.
        count : int
            How many to draw.

        Returns
        -------
        numpy.ndarray
            The draws.

        Examples
        --------
        >>> import gammabar as gb
        >>> gb.RStream().uniforms(1, 2)
        array([0.26550866, 0.3721239 ])
        """
        draws = _words(replicate or self.population_seed, count).view(np.int64) * _R_SCALE
        return np.maximum(draws, _R_SCALE / 2, out=draws)

    def samples(self, replicates: Sequence[int], total: int, size: int) -> NDArray[np.intp]:
        """R's ``sample(total, size) - 1`` right after ``set.seed(replicate)``.

        Parameters
        ----------
        replicates : sequence of int
            The seeds.
        total, size : int
            Draw `size` of the numbers below `total`, without replacement.

        Returns
        -------
        numpy.ndarray
            A row for each seed.

        Examples
        --------
        >>> import gammabar as gb
        >>> gb.RStream().samples([1], 10, 3)
        array([[8, 3, 6]])
        """
        return _r_samples(replicates, total, size, spare=3)


Stream = NumpyStream | RStream
RandomSource = int | np.random.Generator | RStream


def stream_of(rng: RandomSource) -> Stream:
    if isinstance(rng, RStream):
        return rng
    if isinstance(rng, np.random.Generator):
        return NumpyStream(int(rng.integers(2**63)))
    if not isinstance(rng, Integral) or rng < 0:
        raise InputError(f"rng is {rng!r}; use a seed (0 or more), a NumPy generator or RStream().")
    return NumpyStream(int(rng))


@cache
def _seeding_maps() -> NDArray[np.uint64]:
    """R fills its key by s <- 69069 s + 1, skipping 51 values: as (a, b) with key = a seed + b."""
    maps = [(1, 0)]
    for _ in range(51 + 624):
        slope, offset = maps[-1]
        maps.append((69069 * slope % 2**32, (69069 * offset + 1) % 2**32))
    return np.array(maps[-624:], dtype=np.uint64).T


def _words(seed: int, count: int) -> NDArray[np.uint64]:
    """Draw 32-bit words from the Mersenne Twister, seeded as by R's ``set.seed``."""
    slope, offset = _seeding_maps()
    key = ((slope * np.uint64(seed) + offset) & np.uint64(2**32 - 1)).tolist()
    with _TWISTER_LOCK:
        _TWISTER.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}
        return _TWISTER.random_raw(count)


def _r_samples(seeds: Sequence[int], total: int, size: int, spare: int) -> NDArray[np.intp]:
    """Sample without replacement as R does, once for each seed.

    Each draw takes a slot of the remaining list and moves the last item into it.
    """
    count = (total.bit_length() // 16 + 1) * spare * (size + 16)
    halves = np.array([(_words(seed, count) >> np.uint64(16)).astype(np.int32) for seed in seeds])
    everyone, used = np.arange(len(seeds)), np.zeros(len(seeds), dtype=np.intp)
    remaining = np.tile(np.arange(total, dtype=np.int32), (len(seeds), 1))
    chosen, slots = np.empty((len(seeds), size), dtype=np.intp), np.empty_like(everyone)
    for left in range(total, total - size, -1):
        bits, drawing = (left - 1).bit_length(), everyone
        while drawing.size:  # slots beyond the list are drawn again
            if used[drawing].max() + 2 > count:
                return _r_samples(seeds, total, size, 2 * spare)
            slot = np.zeros_like(drawing)
            for _ in range(bits // 16 + 1):
                slot = slot << 16 | halves[drawing, used[drawing]]
                used[drawing] += 1
            slots[drawing] = slot = slot & (1 << bits) - 1
            drawing = drawing[slot >= left]
        chosen[:, total - left] = remaining[everyone, slots]
        remaining[everyone, slots] = remaining[:, left - 1]
    return chosen
