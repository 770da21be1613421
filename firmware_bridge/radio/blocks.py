"""A file's blocks, each compressed alone: any one can be made or read with no other, and none expands past its size."""

import zlib

_RAW_DEFLATE = -15


def pack(block: bytes) -> bytes:
    """Empty if it would not shrink. Z_FILTERED drops short matches, which cost more than the digits they replace."""
    encoder = zlib.compressobj(wbits=_RAW_DEFLATE, strategy=zlib.Z_FILTERED)
    packed = encoder.compress(block) + encoder.flush()
    return packed if len(packed) < len(block) else b""


def unpack(packed: bytes | bytearray, size_bytes: int) -> bytes | None:
    """None unless it is one whole stream that gives exactly `size_bytes`."""
    decoder = zlib.decompressobj(_RAW_DEFLATE)
    try:
        block = decoder.decompress(packed, size_bytes + 1)
    except zlib.error:
        return None
    return block if decoder.eof and len(block) == size_bytes else None
