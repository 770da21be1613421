"""A network namespace that has only loopback. ArduPlane SITL listens on every interface, and multicasts its state."""

import ctypes
import os
import socket
import struct
import sys
from pathlib import Path

_NEW_USER, _NEW_NETWORK = 0x10000000, 0x40000000
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1


def enter_private_network() -> bool:
    """Move this process into a new namespace, if the system allows it. Call it before any thread starts."""
    if sys.platform != "linux":
        return False
    import fcntl

    unshare = ctypes.CDLL(None).unshare
    user = os.geteuid()
    group = os.getegid()
    if unshare(_NEW_NETWORK) != 0:
        # Some systems grant a user namespace and then no rights in it, and there is no way back out: try in a child.
        if (child := os.fork()) == 0:
            os._exit(unshare(_NEW_USER) != 0 or unshare(_NEW_NETWORK) != 0)
        if os.waitpid(child, 0)[1] != 0 or unshare(_NEW_USER | _NEW_NETWORK) != 0:
            return False
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    return True
