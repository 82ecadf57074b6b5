"""Prints the peak memory of Python with an OBU's libraries, each used once, and none of Roadwatt's code.

Run it as a file, since importing it would load the harness.
"""

# ruff: noqa: F401

import argparse
import asyncio
import sqlite3
import ssl
import tomllib
from pathlib import Path

import h11
import msgspec
import paho.mqtt.client
import pynmea2
import serial
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

if __name__ == "__main__":
    ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    sqlite3.connect(":memory:").execute("CREATE TABLE records (body)")
    key = Ed25519PrivateKey.generate()
    key.public_key().verify(key.sign(b"report"), b"report")
    suite = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)
    suite.encrypt(b"report", X25519PrivateKey.generate().public_key(), b"")
    print(int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6)
