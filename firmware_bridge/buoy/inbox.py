"""A buoy's inbox: each parcel from the aircraft appears in it whole, and once."""

import contextlib
import logging
import os
import zlib
from pathlib import Path

from firmware_bridge.radio import names
from firmware_bridge.radio.codec import Parcel, ParcelState, Receipt
from mission_core.errors import BadInput
from mission_core.formats.atomic import sync_directory, write_atomically

PARCELS = ".parcels"
MOST_BYTES = 65536
REFUSED, DELIVERED = Receipt(ParcelState.REFUSED, 0), Receipt(ParcelState.DELIVERED, 0)

_IDS, _MAGIC = "delivered", "buoyhawk parcels 1"
_REMEMBERED_IDS = 256

log = logging.getLogger(__name__)


class Inbox:
    """A whole parcel waits in `.parcels/` as ID-NAME. Recording its id is what delivers it; it is then named."""

    def __init__(self, root: Path, most_bytes: int = MOST_BYTES) -> None:
        with contextlib.suppress(OSError):
            root.mkdir(exist_ok=True)
        if not root.is_dir():
            raise BadInput(f"{root}: the inbox is not a folder, and cannot be made; create it")
        if not os.access(root, os.R_OK | os.W_OK | os.X_OK):
            raise BadInput(f"{root}: this user cannot write to the inbox")
        self.root = root
        self.most_bytes = most_bytes
        self._folder = root / PARCELS
        self._id = b""
        self._held = b""
        try:
            self._settle()
        except OSError as error:
            log.warning("%s: %s", self._folder, error.strerror)

    def take(self, parcel: Parcel) -> Receipt:
        try:
            return self._take(parcel)
        except OSError as error:
            log.warning("a file for the inbox was refused: %s", error.strerror)
            self._held = b""
            return REFUSED

    def _take(self, parcel: Parcel) -> Receipt:
        delivered = self._settle()
        if parcel.id.hex() in delivered:
            return DELIVERED
        if parcel.offset + len(parcel.data) > self.most_bytes or not (parcel.name is None or self._is_fit(parcel.name)):
            self._held = b""
            return REFUSED
        held = self._held if parcel.id == self._id else b""
        if parcel.offset != len(held):
            return Receipt(ParcelState.UNFINISHED, len(held))
        self._id = parcel.id
        self._held = held + parcel.data
        if parcel.name is None:
            return Receipt(ParcelState.UNFINISHED, len(self._held))
        data, self._held = self._held, b""
        if zlib.crc32(data) != parcel.crc32:
            return Receipt(ParcelState.UNFINISHED, 0)
        self._folder.mkdir(exist_ok=True)
        sync_directory(self.root)
        write_atomically(self._folder / f"{parcel.id.hex()}-{parcel.name.decode()}", data)
        lines = [_MAGIC, *delivered[-_REMEMBERED_IDS:], parcel.id.hex()]
        write_atomically(self._folder / _IDS, "".join(f"{line}\n" for line in lines).encode())
        self._settle()
        return DELIVERED

    def _is_fit(self, name: bytes) -> bool:
        return names.fits_an_inbox(name) and not (self.root / name.decode()).is_dir()

    def _settle(self) -> list[str]:
        """Name what was recorded, and delete what a power cut left unrecorded. Returns the delivered ids."""
        if not self._folder.is_dir():
            return []
        record = self._folder / _IDS
        delivered = record.read_text("ascii", "ignore").splitlines()[1:] if record.exists() else []
        for path in self._folder.iterdir():
            parcel_id, _, name = path.name.partition("-")
            if name and parcel_id in delivered:
                path.replace(self.root / name)
                sync_directory(self.root)
                sync_directory(self._folder)
                log.info("received %s", name)
            elif path != record:
                path.unlink()
        return delivered
