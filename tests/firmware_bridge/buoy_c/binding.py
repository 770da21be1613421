"""The library through its header, with a card in memory that keeps no more than FAT does and can lose its power."""

import ctypes
import math
import random
from ctypes import CFUNCTYPE, POINTER, c_bool, c_char_p, c_int, c_size_t, c_uint8, c_uint16, c_uint32, c_void_p

NAME_BYTES = 64
SECTOR_BYTES = 512
LISTED, UNFIT, END, FAILED = range(4)
OK, BAD_CONFIG, BAD_SCHEDULE, BAD_KEY, NO_MEMORY, NO_LEDGER = range(6)
NOTHING, WRONG_KEY, CALL = range(3)


class File(ctypes.Structure):
    _fields_ = (("size", c_uint32), ("stamp", c_uint32), ("name", ctypes.c_char * NAME_BYTES))


CALLBACKS = {
    "list": CFUNCTYPE(c_int, c_void_p, c_bool, POINTER(File)),
    "read": CFUNCTYPE(c_int, c_void_p, c_char_p, c_uint32, c_void_p, c_size_t),
    "release": CFUNCTYPE(c_bool, c_void_p, c_char_p, c_uint32),
    "load": CFUNCTYPE(c_bool, c_void_p, c_uint32, c_void_p, c_size_t),
    "save": CFUNCTYPE(c_bool, c_void_p, c_uint32, c_void_p, c_size_t),
    "write_parcel": CFUNCTYPE(c_bool, c_void_p, c_uint32, c_void_p, c_size_t),
    "name_parcel": CFUNCTYPE(c_bool, c_void_p, c_char_p),
}


class Config(ctypes.Structure):
    _fields_ = (
        ("id", c_uint16),
        ("max_files", c_uint16),
        ("key", c_char_p),
        ("entropy", c_uint8 * 8),
        ("wake_every_ms", c_uint32),
        ("listen_ms", c_uint32),
        ("windows", POINTER(c_uint16)),
        ("window_count", c_uint8),
        ("context", c_void_p),
        *list(CALLBACKS.items())[:5],
        ("inbox_bytes", c_uint32),
        *list(CALLBACKS.items())[5:],
    )


class Action(ctypes.Structure):
    _fields_ = (("data", c_void_p), ("size", c_size_t), ("wait_ms", c_uint32), ("radio_sleep_ms", c_uint32))


class Card:
    """Its methods are the callbacks. Its files have no dates unless `stamps` gives them.

    Call number `cut_at` meets a power cut, and all later ones fail until `power_on`. Those in `failing` only fail.
    """

    def __init__(self, files=(), max_files=16):
        self.files, self.stamps, self.released, self.inbox = dict(files), {}, [], []
        self.max_files, self.scratch = max_files, None
        self.ledger = bytearray(random.Random(0).randbytes(1024 + 256 * max_files))
        self.calls, self.cut_at, self.failing, self.powered = [], math.inf, (), True
        self.tear = "not begun"  # or "torn", or "finished"
        self.keeps = set()  # names that `release` declines
        self.read_bytes = 0
        self._listing = iter(())

    def power_on(self):
        self.powered, self.cut_at = True, math.inf

    def call(self, name, *arguments):
        number, failure = len(self.calls), {"list": FAILED, "read": -1}.get(name, False)
        if not self.powered:
            return failure
        self.calls.append(name)
        if number == self.cut_at:
            self.powered = False
            self._cut(name, arguments)
        return getattr(self, name)(*arguments) if self.powered and number not in self.failing else failure

    def _cut(self, name, arguments):
        """The call was not begun, or was finished, or has left rubbish in every sector that it touched."""
        if self.tear == "finished" or (self.tear == "torn" and name == "release"):
            getattr(self, name)(*arguments)
        elif self.tear == "torn" and name == "save":
            offset, _, size = arguments
            start = offset - offset % SECTOR_BYTES
            end = min(offset + size + -(offset + size) % SECTOR_BYTES, len(self.ledger))
            self.ledger[start:end] = random.Random(offset).randbytes(end - start)
        elif self.tear == "torn" and name == "write_parcel":
            self.scratch = b"rubbish"

    def list(self, rewind, file):
        if rewind:
            self._listing = iter(list(self.files))
        name = next((name for name in self._listing if name in self.files), None)
        if name is None or len(name.encode()) >= NAME_BYTES:
            return END if name is None else UNFIT
        file[0] = File(len(self.files[name]), self.stamps.get(name, 0), name.encode())
        return LISTED

    def read(self, name, offset, data, size):
        assert size <= 2048
        if name.decode() not in self.files:
            return -1
        part = self.files[name.decode()][offset : offset + size]
        ctypes.memmove(data, part, len(part))
        self.read_bytes += len(part)
        return len(part)

    def release(self, name, size):
        if name.decode() in self.keeps:
            return False
        assert len(self.files[name.decode()]) == size
        self.released.append((name.decode(), self.files.pop(name.decode())))
        return True

    def load(self, offset, data, size):
        assert offset + size <= len(self.ledger)
        ctypes.memmove(data, bytes(self.ledger[offset : offset + size]), size)
        return True

    def save(self, offset, data, size):
        assert offset + size <= len(self.ledger)
        self.ledger[offset : offset + size] = ctypes.string_at(data, size)
        return True

    def write_parcel(self, offset, data, size):
        held = self.scratch if offset else b""
        assert len(held) == offset
        self.scratch = held + ctypes.string_at(data, size)
        return True

    def name_parcel(self, name):
        if self.scratch is not None:
            self.inbox.append((name.decode(), self.scratch))
            self.scratch = None
        return True


class Buoy:
    """`status` is what starting gave. `windows` are in minutes. With `epoch_ms`, the clock is that much on."""

    def __init__(self, library, card, *, now_ms=0, epoch_ms=0, entropy=bytes(8), windows=(), without=(), **settings):
        self.library, self.card, self._epoch_ms, self._errors = library, card, epoch_ms, []
        library.buoyhawk_step.restype = Action
        memory_bytes = settings.pop("memory_bytes", 4352 + 36 * ctypes.sizeof(c_void_p) + 192 + 4 * card.max_files)
        self.config = Config(
            entropy=(c_uint8 * 8)(*entropy),
            windows=(c_uint16 * (2 * len(windows)))(*(edge for window in windows for edge in window)),
            window_count=len(windows),
            **{name: kind(self._callback(name)) for name, kind in CALLBACKS.items() if name not in without},
            **{"id": 1, "max_files": card.max_files} | settings,
        )
        self._memory, self._buoy = ctypes.create_string_buffer(b"\xa5" * (memory_bytes + 1)), c_void_p()
        unaligned, config = ctypes.byref(self._memory, 1), ctypes.byref(self.config)
        self.status = library.buoyhawk_start(
            ctypes.byref(self._buoy), unaligned, c_size_t(memory_bytes), config, self.clock(now_ms)
        )

    def _callback(self, name):
        def callback(_, *arguments):
            try:
                return self.card.call(name, *arguments)
            except Exception as error:  # ctypes would only print it
                self._errors.append(error)
                return 0

        return callback

    def clock(self, now_ms):
        return c_uint32(self._epoch_ms + now_ms)

    def call(self, function, *arguments):
        assert self.status == OK
        result = getattr(self.library, f"buoyhawk_{function}")(self._buoy, *arguments)
        if self._errors:
            raise self._errors[0]
        return result

    def hear(self, data, now_ms):
        return self.call("hear", bytes(data), c_size_t(len(data)), self.clock(now_ms))

    def step(self, now_ms):
        """The action, and its bytes."""
        action = self.call("step", self.clock(now_ms))
        return action, ctypes.string_at(action.data, action.size)

    def settle(self, now_ms):
        """Steps until it asks to wait. Returns that action, and each write."""
        writes = []
        for _ in range(100_000):
            action, data = self.step(now_ms)
            writes += [data] if data else []
            if action.wait_ms:
                return action, writes
        raise AssertionError("it never rests")
