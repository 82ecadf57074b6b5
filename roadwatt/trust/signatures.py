"""Ed25519 on raw 32-byte keys."""

from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Protocol

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

KEY_BYTES = 32
CACHED_KEYS = 20_000


class Scheme(Hashable, Protocol):
    """The interface of a digital signature scheme."""

    def public_key(self, private_key: bytes) -> bytes: ...

    def signer(self, private_key: bytes) -> Callable[[bytes], bytes]: ...

    def verifies(self, public_key: bytes, signature: bytes, data: bytes) -> bool: ...


class Ed25519:
    """The Ed25519 signature scheme, by the cryptography library."""

    def public_key(self, private_key: bytes) -> bytes:
        return Ed25519PrivateKey.from_private_bytes(private_key).public_key().public_bytes_raw()

    def signer(self, private_key: bytes) -> Callable[[bytes], bytes]:
        return Ed25519PrivateKey.from_private_bytes(private_key).sign

    def verifies(self, public_key: bytes, signature: bytes, data: bytes) -> bool:
        try:
            _loaded(public_key).verify(signature, data)
        except (InvalidSignature, ValueError):
            return False
        return True


ED25519 = Ed25519()
_loaded = lru_cache(CACHED_KEYS)(Ed25519PublicKey.from_public_bytes)
