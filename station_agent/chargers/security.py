"""OCPP's security profiles 1 and 2, as a server needs them: passwords and TLS."""

import hmac
import ssl
from base64 import b64encode
from contextlib import suppress

from roadwatt.errors import InputError
from station_agent.chargers.settings import OcppServerConfig

OCPP_RSA_CIPHERS = ("AES256-GCM-SHA384", "AES128-GCM-SHA256")
"""OCPP asks for these with an RSA certificate, and libocpp offers no others. Python leaves them out."""


def is_authorized(header: str, charger: str, password: str) -> bool:
    """Whether an `Authorization` header holds the password, as text or as an OCPP 1.6 `AuthorizationKey`.

    That key is hex for bytes. Some chargers send the bytes, and others the hex.
    """
    keys = [password.encode(), password.encode().hex().encode(), password.encode().hex().upper().encode()]
    with suppress(ValueError):
        keys.append(bytes.fromhex(password))
    scheme, _, given = header.partition(" ")
    credentials = given.strip().encode(errors="replace")
    matches = [hmac.compare_digest(credentials, b64encode(f"{charger}:".encode() + key)) for key in keys]
    return scheme.lower() == "basic" and any(matches)


def tls_context(config: OcppServerConfig) -> ssl.SSLContext | None:
    if config.certificate is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # They come last, since they have no forward secrecy.
    usual = [cipher["name"] for cipher in context.get_ciphers() if cipher["protocol"] == "TLSv1.2"]
    context.set_ciphers(":".join([*usual, *OCPP_RSA_CIPHERS]))
    try:
        # The empty password makes an encrypted key an error rather than a prompt.
        context.load_cert_chain(config.certificate, config.key, password="")
    except ssl.SSLError:
        raise InputError(config.certificate, "is not a PEM certificate with its unencrypted key") from None
    except OSError as error:
        files = " or ".join(filter(None, (config.certificate, config.key)))
        raise InputError(files, f"cannot be read: {error.strerror}") from None
    return context
