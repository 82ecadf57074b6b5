"""Signs what a device sends, and accepts only what an enrolled device may say to it in its role, once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from roadwatt.envelope import Envelope, UnreadableError, body_of, read_envelope, seal, signed_part
from roadwatt.messages import EVERYONE, Advert, AnyMessage, Challenge, Stamp
from roadwatt.trust.members import DeviceRole
from roadwatt.trust.rights import BYTES_PER_MESSAGE, RATES, Allowance, Rate, may_say
from roadwatt.trust.roster import Roster
from roadwatt.trust.sessions import Peer, Sequences
from roadwatt.trust.signatures import Scheme

HOLD_S = 120.0
MAX_HELD = 1000
MAX_STREAMS = 4096
CHALLENGES = Rate(per_s=1, burst=20)


@dataclass
class Credentials:
    """A device's signing key, the authority's public key and the roster. They outlast a boot."""

    scheme: Scheme
    private_key: bytes = field(repr=False)
    authority: bytes
    roster: Roster
    keep_roster: Callable[[Roster], object] = lambda roster: None


class Heard(NamedTuple):
    envelope: Envelope
    message: AnyMessage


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

    def send(self, receiver: str, message: AnyMessage, now_s: float) -> None:
        self._sequence += 1
        stamp = Stamp(self._boot, self._sequence, now_s)
        if self._credentials and receiver != EVERYONE and not isinstance(message, Challenge):
            self._hold_if_unacceptable(receiver, stamp, message)
        self._seal_and_transmit(receiver, stamp, message)

    def open(self, data: bytes, now_s: float) -> Heard | None:
        """None for what is dropped in silence. A `Challenge` comes out only if messages were lost to it."""
        try:
            envelope = read_envelope(data)
            if envelope.receiver not in (self._device, EVERYONE) or not self._is_in_zone(envelope):
                raise RefusedError("it is addressed to another device or zone")
            role = self._verified_role(envelope, data)
            message = body_of(envelope)
        except UnreadableError as error:
            raise RefusedError(str(error)) from None
        if role is None:
            return Heard(envelope, message) if self._is_first(self._stream_of(envelope), envelope) else None
        if not may_say(role, message) or (envelope.receiver == EVERYONE) != isinstance(message, Advert):
            raise RefusedError(f"{role} '{envelope.sender}' may not send a {type(message).__name__} so")
        if isinstance(message, Challenge):
            return Heard(envelope, message) if self._answer(envelope.sender, message) else None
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
        if not credentials.scheme.verifies(member.key, envelope.signature, signed_part(envelope, data)):
            raise RefusedError(f"it is not signed by '{envelope.sender}'")
        return member.role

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
            self._sign,
            token=peer.token if peer else 0,
            invite=peer.offered_token if peer and peer.has_invite else 0,
            roster=self._credentials.roster.number if self._credentials else 0,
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
