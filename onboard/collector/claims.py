"""What a buoy says of its backlog and of what it sent, held against what it offers and what was asked of it."""

import math

UNBACKED = "it announces files that it does not offer"

_EMPTY_LISTINGS = 3  # in a row, in turns that lost frames: by then one would have come through
_PATIENCE_S = 30.0  # for files that it is still hashing: some hundreds of megabytes on the slowest Pi


def count_fits(claimed: int, heard: int, most: float) -> bool:
    """A buoy sent no less than was heard, and no more than the poll allowed."""
    return heard <= claimed <= most


class AnnouncedBacklog:
    """The announcement stands in for files that are not yet listed, until the buoy is asked for them and has none."""

    def __init__(self) -> None:
        self.complete = False
        self._size_bytes = 0
        self._files: float = math.inf
        self._understated = False  # it has announced fewer files than it was offering
        self._empty_listings = 0
        self._unbacked_since_s = math.inf
        self._unbacked_s = 0.0  # until a turn that lost nothing, and so proves that it listed nothing

    def greeted(self, size_bytes: int) -> None:
        if self._files == math.inf:
            self._size_bytes = size_bytes

    def offered(self) -> None:
        """It has listed another file."""
        self._empty_listings = 0
        self._unbacked_since_s = math.inf
        self._unbacked_s = 0.0

    def reported(
        self, size_bytes: int, files: int, open_files: int, now_s: float, *, listed_none: bool, lost_frames: bool
    ) -> None:
        """`open_files` are listed and still wanted. With `listed_none`, the turn asked for a listing and heard none."""
        self._size_bytes = size_bytes
        self._files = files
        self._understated |= files < open_files
        if listed_none:
            self._empty_listings += 1 if lost_frames else _EMPTY_LISTINGS
        if files <= open_files:
            self._unbacked_since_s = math.inf
            self._unbacked_s = 0.0
        elif self._all_listed:
            self._unbacked_since_s = min(self._unbacked_since_s, now_s)
            self._unbacked_s = self._unbacked_s if lost_frames else now_s - self._unbacked_since_s
        self.complete = not (files or open_files) and (self._all_listed or not (lost_frames or self._understated))

    @property
    def _all_listed(self) -> bool:
        return self._empty_listings >= _EMPTY_LISTINGS

    def unlisted(self, listed_files: int) -> bool:
        """Whether more files may yet be offered."""
        if self._files > listed_files:
            return self._unbacked_s < _PATIENCE_S
        return not (self.complete or self._all_listed) and (self._understated or not self._files)

    def size_bytes(self, listed_bytes: int, listed_files: int) -> int:
        believed = self._files > listed_files and not self._all_listed
        return max(self._size_bytes, listed_bytes) if believed else listed_bytes
