"""Signs what a device sends, and accepts only what an enrolled device may say to it in its role, once."""

import hmac
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from roadwatt.envelope import (
    Envelope,
    UnknownMessageError,
    UnreadableError,
    body_of,
    read_envelope,
    seal,
    signed_part,
)
from roadwatt.messages import EVERYONE, Advert, AnyMessage, Challenge, PackedUpload, Stamp, Stored, Upload
from roadwatt.trust.members import DeviceRole
from roadwatt.trust.rights import BYTES_PER_MESSAGE, RATES, Allowance, Rate, may_say
from roadwatt.trust.roster import Roster
from roadwatt.trust.sessions import Peer, Sequences
from roadwatt.trust.signatures import Scheme

HOLD_S = 120.0
MAX_HELD = 1000
MAX_STREAMS = 4096
CHALLENGES = Rate(per_s=1, burst=20)
HMAC_BYTES = 16
_WITH_HMAC = (Upload, PackedUpload, Stored)
"""They are most of the traffic and command nothing, so an HMAC under the two devices' shared key stands in
for the signature. That saves what the encryption costs, in bytes and in the coordinator's time."""


@dataclass
class Credentials:
    """A device's private key, the authority's public key and the roster. They outlast a boot."""

    scheme: Scheme
    private_key: bytes = field(repr=False)
    authority: bytes
    roster: Roster
    keep_roster: Callable[[Roster], object] = lambda roster: None


class Heard(NamedTuple):
    envelope: Envelope
    message: AnyMessage
    is_settled: bool = False
    """A challenge that lost no message, and needs no more."""


class RefusedError(Exception):
    """A message was refused for a cause that is worth an alarm, unlike a repeat or a stale session."""


class Guard:
    """A device's message security: signatures, role permissions, replay protection and rate limits."""

    def __init__(
        self,
        device: str,
        zone: str,
        boot: int,
        credentials: Credentials | None,
        transmit: Callable[[str, bytes], object],
    ) -> None:
        """Without credentials nothing is signed or checked, which configs allow only on loopback."""
        self._device, self._boot = device, boot
        self.zone = zone
        """A vehicle's changes as it drives."""
        self._credentials, self._transmit = credentials, transmit
        self._sign = credentials.scheme.signer(credentials.private_key) if credentials else None
        self._sequence = self._tokens = 0
        self._peers: dict[str, Peer] = {}
        self._allowances: dict[tuple[str, Rate], Allowance] = {}
        self._streams: dict[tuple[str, int], Sequences] = {}
        self._held: dict[Stamp, tuple[str, AnyMessage]] = {}
        self._shared_keys: dict[bytes, bytes] = {}
        self.wall_s = 0
        """The time of day for the envelopes. Its owner keeps it current."""

    def send(self, receiver: str, message: AnyMessage, now_s: float) -> None:
        self._sequence += 1
        stamp = Stamp(self._boot, self._sequence, now_s)
        if self._credentials and receiver != EVERYONE and not isinstance(message, Challenge):
            self._hold_if_unacceptable(receiver, stamp, message)
        self._seal_and_transmit(receiver, stamp, message)

    def open(self, data: bytes, now_s: float) -> Heard | None:
        """None for what is dropped in silence."""
        try:
            envelope = read_envelope(data)
            if envelope.receiver not in (self._device, EVERYONE) or not self._is_in_zone(envelope):
                raise RefusedError("it is addressed to another device or zone")
            role = self._verified_role(envelope, data)
            message = body_of(envelope)
        except UnknownMessageError:
            return None
        except UnreadableError as error:
            raise RefusedError(str(error)) from None
        if role is None:
            return Heard(envelope, message) if self._is_first(self._stream_of(envelope), envelope) else None
        if not may_say(role, message) or (envelope.receiver == EVERYONE) != isinstance(message, Advert):
            raise RefusedError(f"{role} '{envelope.sender}' may not send a {type(message).__name__} so")
        if len(envelope.signature) == HMAC_BYTES and not isinstance(message, _WITH_HMAC):
            raise RefusedError(f"a {type(message).__name__} is not signed by '{envelope.sender}'")
        if isinstance(message, Challenge):
            return Heard(envelope, message, is_settled=not self._answer(envelope.sender, message))
        seen = self._stream_of(envelope) if isinstance(message, Advert) else self._session_of(envelope, now_s)
        if seen is None or not self._is_first(seen, envelope):
            return None
        if not self._spend(envelope.sender, RATES[role], 1 + len(data) // BYTES_PER_MESSAGE, now_s):
            raise RefusedError(f"'{envelope.sender}' sends more than its share")
        if envelope.invite:
            self._peer(envelope.sender).token = envelope.invite
        return Heard(envelope, message)

    def _zone_of(self, device: str) -> str | None:
        member = self._credentials.roster.members.get(device) if self._credentials else None
        return member.zone if member else None

    def _is_in_zone(self, envelope: Envelope) -> bool:
        """Only vehicles and adverts cross a border, so no coordinator can lease another zone's station."""
        may_cross = envelope.receiver == EVERYONE or self._zone_of(self._device) is None
        senders_zone = self._zone_of(envelope.sender) or self.zone
        return envelope.zone == senders_zone and (may_cross or senders_zone == self.zone)

    def _verified_role(self, envelope: Envelope, data: bytes) -> DeviceRole | None:
        if (credentials := self._credentials) is None:
            return None
        member = credentials.roster.members.get(envelope.sender)
        if member is None:
            raise RefusedError(f"'{envelope.sender}' is not on roster {credentials.roster.number}")
        signature, signed = envelope.signature, signed_part(envelope, data)
        if len(signature) == HMAC_BYTES:
            is_genuine = hmac.compare_digest(signature, self._hmac(member.key, signed))
        else:
            is_genuine = credentials.scheme.verifies(member.key, signature, signed)
        if not is_genuine:
            raise RefusedError(f"it is not signed by '{envelope.sender}'")
        return member.role

    def _hmac(self, peer_key: bytes, data: bytes) -> bytes:
        assert self._credentials
        if (key := self._shared_keys.get(peer_key)) is None:
            key = self._credentials.scheme.shared_key(
                self._credentials.private_key, peer_key, b"roadwatt hmac"
            )
            self._shared_keys[peer_key] = key
        return hmac.digest(key, data, "sha256")[:HMAC_BYTES]

    def _signer(self, receiver: str, message: AnyMessage) -> Callable[[bytes], bytes] | None:
        member = self._credentials.roster.members.get(receiver) if self._credentials else None
        return partial(self._hmac, member.key) if member and isinstance(message, _WITH_HMAC) else self._sign

    def _session_of(self, envelope: Envelope, now_s: float) -> Sequences | None:
        peer, boot = self._peer(envelope.sender), envelope.stamp.boot
        if envelope.token == peer.offered_token:
            peer.heard_token, peer.heard_boot, peer.heard = envelope.token, boot, Sequences()
            peer.offered_token, peer.has_invite = self._new_token(), False
        if envelope.token and (envelope.token, boot) == (peer.heard_token, peer.heard_boot):
            return peer.heard
        if self._spend(envelope.sender, CHALLENGES, 1, now_s):
            # A sender that has a session goes on with it, so that what is under way still counts.
            token = peer.heard_token if peer.heard_token and boot == peer.heard_boot else peer.offered_token
            self.send(envelope.sender, Challenge(envelope.stamp, token), now_s)
        return None

    def _answer(self, sender: str, challenge: Challenge) -> bool:
        """Whether the message that it names is lost."""
        peer, refused = self._peer(sender), challenge.answers
        if refused.boot != self._boot:
            return False
        is_news = refused.sequence > peer.challenged and challenge.token != peer.token
        if is_news:
            peer.token, peer.challenged, peer.has_invite = challenge.token, refused.sequence, True
        if (held := self._held.get(refused)) and held[0] == sender:
            self._seal_and_transmit(sender, refused, self._held.pop(refused)[1])
            return False
        return is_news

    def _hold_if_unacceptable(self, receiver: str, stamp: Stamp, message: AnyMessage) -> None:
        """Only one without a token may be sent again. Any other may have counted already, before a reboot."""
        held = self._held
        while held and (len(held) >= MAX_HELD or next(iter(held)).mono_s < stamp.mono_s - HOLD_S):
            del held[next(iter(held))]
        if not self._peer(receiver).token:
            held[stamp] = (receiver, message)

    def _seal_and_transmit(self, receiver: str, stamp: Stamp, message: AnyMessage) -> None:
        peer = self._peers.get(receiver)
        data = seal(
            self._zone_of(self._device) or self._zone_of(receiver) or self.zone,
            self._device,
            receiver,
            stamp,
            message,
            self._signer(receiver, message),
            token=peer.token if peer else 0,
            invite=peer.offered_token if peer and peer.has_invite else 0,
            roster=self._credentials.roster.number if self._credentials else 0,
            wall_s=self.wall_s,
        )
        self._transmit(receiver, data)

    def _peer(self, name: str) -> Peer:
        if name not in self._peers:
            self._peers[name] = Peer(self._new_token())
        return self._peers[name]

    def _new_token(self) -> int:
        """The boot id is random, so no earlier boot has used it."""
        self._tokens += 1
        return (self._boot + self._tokens) % (2**63 - 1) + 1

    def _stream_of(self, envelope: Envelope) -> Sequences:
        key = (envelope.sender, envelope.stamp.boot)
        seen = self._streams[key] = self._streams.pop(key) if key in self._streams else Sequences()
        if len(self._streams) > MAX_STREAMS:
            del self._streams[next(iter(self._streams))]
        return seen

    @staticmethod
    def _is_first(seen: Sequences, envelope: Envelope) -> bool:
        is_new = seen.is_new(envelope.stamp.sequence)
        if is_new:
            seen.add(envelope.stamp.sequence)
        return is_new

    def _spend(self, sender: str, rate: Rate, amount: int, now_s: float) -> bool:
        if (allowance := self._allowances.get((sender, rate))) is None:
            allowance = self._allowances[sender, rate] = Allowance(rate, now_s)
        return allowance.spend(amount, now_s)
