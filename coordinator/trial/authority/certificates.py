"""X.509 certificates for TLS between the devices and the broker."""

import ipaddress
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# A board without a clock battery boots in 1970, and must connect before it can learn the time.
VALID_FROM = datetime(1969, 12, 31, tzinfo=UTC)
AUTHORITY_DAYS = 20 * 365
DEVICE_DAYS = 5 * 365


class Pair(NamedTuple):
    """A certificate and its private key, in PEM."""

    certificate: bytes
    key: bytes


def new_authority() -> Pair:
    key, name = ec.generate_private_key(ec.SECP256R1()), _name("Roadwatt trial")
    usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    builder = (
        _builder(name, name, key, AUTHORITY_DAYS)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
    )
    return _pair(builder.sign(key, hashes.SHA256()), key)


def for_device(authority: Pair, device: str) -> Pair:
    """The broker takes its name as the user's. It cannot pass for a server."""
    return _issue(authority, device, [x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH])])


def for_broker(authority: Pair, hosts: Iterable[str]) -> Pair:
    names = x509.SubjectAlternativeName([_alternative_name(host) for host in dict.fromkeys(hosts)])
    return _issue(
        authority, "Roadwatt broker", [x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), names]
    )


def serial_of(certificate: bytes) -> int:
    return x509.load_pem_x509_certificate(certificate).serial_number


def serials_in(revocations: bytes) -> set[int]:
    return {entry.serial_number for entry in x509.load_pem_x509_crl(revocations)}


def revocation_list(authority: Pair, serials: Iterable[int]) -> bytes:
    issuer, key = _opened(authority)
    builder = x509.CertificateRevocationListBuilder(issuer.subject, VALID_FROM, issuer.not_valid_after_utc)
    for serial in sorted(serials):
        entry = x509.RevokedCertificateBuilder(serial, VALID_FROM).build()
        builder = builder.add_revoked_certificate(entry)
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def _issue(authority: Pair, name: str, extensions: list[x509.ExtensionType]) -> Pair:
    issuer, issuer_key = _opened(authority)
    key = ec.generate_private_key(ec.SECP256R1())
    builder = _builder(_name(name), issuer.subject, key, DEVICE_DAYS)
    for extension in (
        *extensions,
        x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key()),
    ):
        builder = builder.add_extension(extension, critical=False)
    return _pair(builder.sign(issuer_key, hashes.SHA256()), key)


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: int
) -> x509.CertificateBuilder:
    until = datetime.now(UTC) + timedelta(days)
    return x509.CertificateBuilder(
        issuer, subject, key.public_key(), x509.random_serial_number(), VALID_FROM, until
    )


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)


def _opened(pair: Pair) -> tuple[x509.Certificate, ec.EllipticCurvePrivateKey]:
    key = serialization.load_pem_private_key(pair.key, password=None)
    assert isinstance(key, ec.EllipticCurvePrivateKey)
    return x509.load_pem_x509_certificate(pair.certificate), key


def _pair(certificate: x509.Certificate, key: ec.EllipticCurvePrivateKey) -> Pair:
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Pair(certificate.public_bytes(pem), private)
