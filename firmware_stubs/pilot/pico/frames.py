"""Lines of ASCII words that end in `*` and their CRC-16/CCITT-FALSE in hex."""


def seal(words: list[object]) -> bytes:
    body = " ".join(str(word) for word in words).encode()
    return body + _ending(body) + b"\n"


def unseal(line: bytes) -> list[str]:
    """A damaged line has no words."""
    line = line.strip()
    body = line[:-5]
    if line[-5:] != _ending(body) or any(byte > 127 for byte in body):
        return []
    return body.decode().split()


def _ending(body: bytes) -> bytes:
    crc = 0xFFFF
    for byte in body:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return f"*{crc:04X}".encode()
