"""Encrypts an envelope, with its sender, stamp and signature, so that only its receiver can read it.

HPKE hides who sends. A coordinator need not hide, so it uses AES-SIV (RFC 5297) under the key that it shares
with the receiver. That spares it a key exchange for each answer, a quarter of its work.
"""

from functools import lru_cache

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

from roadwatt.config import Id
from roadwatt.envelope import MALFORMED, MAX_BYTES, UnreadableError
from roadwatt.trust.guard import Credentials
from roadwatt.trust.signatures import Scheme

FORMAT = 2
RADIO_STEP_BYTES = 640
"""What goes by radio is padded to a multiple of this. One holds a report, an offer or a booking, so that the
length of a car's id or of its cards does not mark it."""
_PURPOSE = b"roadwatt envelope "
_SIV_PURPOSE = b"roadwatt aes-siv"
_END_MARK = b"\x80"  # ISO 7816-4 padding: this byte, and then zeros


class Encrypted(msgspec.Struct, frozen=True, array_like=True, tag=FORMAT):
    """An encrypted envelope, as relays and the broker see it."""

    address: Id | None
    """The receiver's radio address. None if it goes straight through the broker, whose topic names it."""
    ciphertext: bytes
    coordinator: Id | None = None
    """The sender, if the ciphertext is under their shared key."""


class Plaintext(msgspec.Struct, frozen=True, array_like=True):
    """What the ciphertext holds, before its padding."""

    envelope: bytes
    reply_to: Id | None = None
    """The sender's radio address, if that is not its id."""


_cipher = lru_cache(maxsize=128)(AESSIV)  # Setting one up costs more than a message does.
_encode = msgspec.msgpack.Encoder().encode
_decode_encrypted = msgspec.msgpack.Decoder(Encrypted).decode
_decode_plaintext = msgspec.msgpack.Decoder(Plaintext).decode


def read_encrypted(data: bytes) -> Encrypted | None:
    """None for anything else, such as an advert."""
    try:
        return _decode_encrypted(data) if len(data) <= MAX_BYTES else None
    except MALFORMED:
        return None


def encrypt(scheme: Scheme, receiver_key: bytes, plaintext: Plaintext, address: str | None = None) -> bytes:
    """With HPKE, which needs no key of the sender's."""
    ciphertext = scheme.encrypt(receiver_key, _padded(plaintext, address), _context(address))
    return _encode(Encrypted(address, ciphertext))


def _padded(plaintext: Plaintext, address: str | None) -> bytes:
    marked = _encode(plaintext) + _END_MARK
    return marked + bytes(-len(marked) % RADIO_STEP_BYTES) if address else marked


def _context(address: str | None) -> bytes:
    """It binds a ciphertext to its address, so that nobody can try it on others to see who answers."""
    return _PURPOSE + (address or "").encode()


class Encryption:
    """A device's end of the encryption: its own key, and the others' keys from its roster."""

    def __init__(self, device: str, credentials: Credentials) -> None:
        self._device, self._credentials = device, credentials
        self._decrypter = credentials.scheme.decrypter(credentials.private_key)
        self._is_coordinator = self._key_of_coordinator(device) is not None
        self._shared_keys: dict[bytes, bytes] = {}

    def encrypt(self, receiver: str, plaintext: Plaintext, address: str | None = None) -> bytes | None:
        """None if the receiver is not on the roster. Nothing is then sent, least of all in clear."""
        if (member := self._credentials.roster.members.get(receiver)) is None:
            return None
        if not self._is_coordinator:
            return encrypt(self._credentials.scheme, member.key, plaintext, address)
        ciphertext = self._cipher_with(member.key).encrypt(_padded(plaintext, address), [_context(address)])
        return _encode(Encrypted(address, ciphertext, self._device))

    def decrypt(self, encrypted: Encrypted) -> Plaintext:
        if (padded := self._padded_in(encrypted)) is None:
            raise UnreadableError("it was altered, or is encrypted for another key")
        try:
            return _decode_plaintext(padded.rstrip(b"\0").removesuffix(_END_MARK))
        except MALFORMED as error:
            raise UnreadableError(str(error)) from None

    def _padded_in(self, encrypted: Encrypted) -> bytes | None:
        context = _context(encrypted.address)
        if encrypted.coordinator is None:
            return self._decrypter(encrypted.ciphertext, context)
        if (key := self._key_of_coordinator(encrypted.coordinator)) is None:
            raise UnreadableError(f"'{encrypted.coordinator}' is no coordinator on the roster")
        try:
            return self._cipher_with(key).decrypt(encrypted.ciphertext, [context])
        except (InvalidTag, ValueError):
            return None

    def _key_of_coordinator(self, device: str) -> bytes | None:
        member = self._credentials.roster.members.get(device)
        return member.key if member and member.role == "coordinator" else None

    def _cipher_with(self, peer_key: bytes) -> AESSIV:
        if (key := self._shared_keys.get(peer_key)) is None:
            own = self._credentials
            key = self._shared_keys[peer_key] = own.scheme.shared_key(own.private_key, peer_key, _SIV_PURPOSE)
        return _cipher(key)
