"""Consistent Overhead Byte Stuffing, which frees the zero byte to mark the ends of frames.

The `cobs` package publishes no wheels, so depending on it would make every install need a C compiler.
"""

_LONGEST_RUN = 254


def stuff(data: bytes) -> bytes:
    out = bytearray()
    *runs, last = data.split(b"\0")
    for run in runs:
        _append(out, run, len(run) + 1)
    _append(out, last, len(last) or 1)  # no zero follows, so a full block needs no empty one after it
    return bytes(out)


def _append(out: bytearray, run: bytes, span: int) -> None:
    for start in range(0, span, _LONGEST_RUN):
        block = run[start : start + _LONGEST_RUN]
        out.append(len(block) + 1)
        out += block


def unstuff(stuffed: bytes) -> bytes | None:
    """None if `stuffed`, which holds no zero, is cut short."""
    out = bytearray()
    at = 0
    size = len(stuffed)
    while at < size:
        code = stuffed[at]
        out += stuffed[at + 1 : at + code]
        at += code
        if code <= _LONGEST_RUN and at < size:
            out.append(0)
    return bytes(out) if at == size else None
