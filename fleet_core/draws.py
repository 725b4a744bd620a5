"""Random draws as pure functions of (seed, load, round, purpose).

No generator holds state, so a draw is the same whichever process makes it, and whenever.
"""

from collections.abc import Callable, Iterable
from hashlib import blake2b

import numpy as np

from fleet_core.arrays import Floats, Keys

# The SplitMix64 finaliser (Steele, Lea and Flood, 2014). As arrays, which numpy need not convert each time.
_MULTIPLIERS = np.array(0xBF58476D1CE4E5B9, dtype=np.uint64), np.array(0x94D049BB133111EB, dtype=np.uint64)
_SHIFTS = [np.array(bits, dtype=np.uint64) for bits in (30, 27, 31, 11)]
# Draws are made in batches of this size, so that the intermediate arrays stay in the processor's cache.
_KEYS_A_PASS = 16_384


def keys_of(names: Iterable[str]) -> Keys:
    """The 64-bit key that stands for each name in draws."""
    digests = b"".join([blake2b(name.encode(), digest_size=8).digest() for name in names])
    return np.frombuffer(digests, dtype="<u8").astype(np.uint64)


def uniform(seed: int, keys: Keys, round_number: int, purpose: str) -> Floats:
    """One draw from [0, 1) for each key."""
    return _in_passes(_mixed, keys, keys_of([f"{seed}/{round_number}/{purpose}"]))


def normal(seed: int, keys: Keys, round_number: int, purpose: str) -> Floats:
    """One standard normal draw for each key, by the Box-Muller transform."""
    name = f"{seed}/{round_number}/{purpose}"
    salts = keys_of([f"{name}/radius", f"{name}/angle"]).reshape(2, *[1] * keys.ndim)
    return _in_passes(_box_muller, keys, salts)


def _in_passes(draw: Callable[[Keys], Floats], keys: Keys, salts: Keys) -> Floats:
    if len(keys) <= _KEYS_A_PASS:
        return draw(keys + salts)
    draws = np.empty(keys.shape)
    for first in range(0, len(keys), _KEYS_A_PASS):
        draws[first : first + _KEYS_A_PASS] = draw(keys[first : first + _KEYS_A_PASS] + salts)
    return draws


def _box_muller(bits: Keys) -> Floats:
    radius, angle = _mixed(bits)
    draws: Floats = np.sqrt(-2.0 * np.log(1.0 - radius)) * np.cos(2.0 * np.pi * angle)
    return draws


def _mixed(bits: Keys) -> Floats:
    """Hash each key, in place, to a number in [0, 1). The products overflow on purpose."""
    bits ^= bits >> _SHIFTS[0]
    bits *= _MULTIPLIERS[0]
    bits ^= bits >> _SHIFTS[1]
    bits *= _MULTIPLIERS[1]
    bits ^= bits >> _SHIFTS[2]
    bits >>= _SHIFTS[3]
    return np.multiply(bits.view(np.int64), 2.0**-53, dtype=np.float64)
