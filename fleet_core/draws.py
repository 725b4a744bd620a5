"""Random draws as pure functions of (seed, load, round, purpose).

No generator holds state, so a draw is the same whichever process makes it, and whenever.
"""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from fleet_core.arrays import Floats, Keys


def keys_of(names: Iterable[str]) -> Keys:
    """The 64-bit key that stands for each name in draws."""
    digests = b"".join([blake2b(name.encode(), digest_size=8).digest() for name in names])
    return np.frombuffer(digests, dtype="<u8").astype(np.uint64)


def uniform(seed: int, keys: Keys, round_number: int, purpose: str) -> Floats:
    """One draw from [0, 1) for each key."""
    bits = keys + keys_of([f"{seed}/{round_number}/{purpose}"])
    # The SplitMix64 finaliser (Steele, Lea and Flood, 2014). Products wrap on purpose.
    bits ^= bits >> np.uint64(30)
    bits *= np.uint64(0xBF58476D1CE4E5B9)
    bits ^= bits >> np.uint64(27)
    bits *= np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    bits >>= np.uint64(11)
    return bits.astype(np.float64) * 2.0**-53


def normal(seed: int, keys: Keys, round_number: int, purpose: str) -> Floats:
    """One standard normal draw for each key, by the Box-Muller transform."""
    radius = np.sqrt(-2.0 * np.log(1.0 - uniform(seed, keys, round_number, f"{purpose}/radius")))
    draws: Floats = radius * np.cos(2.0 * np.pi * uniform(seed, keys, round_number, f"{purpose}/angle"))
    return draws
