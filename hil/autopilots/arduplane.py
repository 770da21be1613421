"""ArduPlane SITL as a bench autopilot: a binary that the user names, in a network of its own, run in small steps."""

import contextlib
import fcntl
import math
import os
import select
import signal
import socket
import sys
import time
from pathlib import Path

from hil.autopilots.builtin.plane import full_wind_height_m
from hil.autopilots.setup import Setup, read_parameters
from hil.bench.child import Child
from mission_core.errors import BadInput, FellShort

STOCK_AIRSPEEDS_MPS = 12, 30  # what the simulator's plane can hold

_START_S = 60.0
_SILENCE_S = 60.0
_FLAT_OUT = 1000  # the bench sets the pace, by pausing it
_SET_SIGNAL = 10  # Linux's F_SETSIG


def find_binary(name: str) -> Path:
    path = Path(name).expanduser()
    if not path.is_file():
        raise BadInput(f"{name}: no such file; --autopilot takes `builtin` or the path of an ArduPlane SITL binary")
    if not os.access(path, os.X_OK):
        raise BadInput(f"{name}: not executable; --autopilot takes `builtin` or the path of an ArduPlane SITL binary")
    return path.resolve()


def amps_per_volt(setup: Setup) -> float:
    """The simulator's own current is 50 A times throttle squared. Scaled down, it stays below any aircraft's real
    drain, and the bench takes the rest off the charge by the mission's power model.
    """
    return 17 * min(setup.airframe.power_w(setup.airframe.endurance_mps) / 700, 1)


def _parameters(setup: Setup) -> dict[str, float]:
    values = setup.parameters()
    lowest = max(values["AIRSPEED_MIN"], STOCK_AIRSPEEDS_MPS[0])
    return {
        **values,
        **(read_parameters("quadplane.parm") if setup.model == "quadplane" else {}),
        "AIRSPEED_MIN": lowest,
        "AIRSPEED_CRUISE": min(max(values["AIRSPEED_CRUISE"], lowest), STOCK_AIRSPEEDS_MPS[1]),
        "SIM_WIND_SPD": setup.wind.speed_mps,
        "SIM_WIND_DIR": setup.wind.from_deg % 360,
        "SIM_WIND_TURB": setup.wind.std_mps,
        "SIM_WIND_T_ALT": full_wind_height_m(setup.altitude_m),
        "BATT_AMP_PERVLT": amps_per_volt(setup),
        **setup.changes,
    }


class ArduPlane:
    """On Linux the kernel pauses the simulator the moment that it writes to either port, however busy the bench is."""

    keeps_own_time, system = False, 1

    def __init__(self, binary: Path, setup: Setup, folder: Path) -> None:
        self._binary = binary
        self._ports: list[socket.socket] = []
        self._output = [b"", b""]
        self.isolated = False
        folder.mkdir(parents=True, exist_ok=True)
        lines = (f"{name} {value:.7g}\n" for name, value in _parameters(setup).items())
        (folder / "bench.parm").write_text("".join(lines))
        lat, lon = setup.origin.to_geodetic(*setup.home_m)
        command = [binary, "--model", setup.model, "--wipe", "--defaults", "bench.parm", "--speedup", _FLAT_OUT]
        command += ["--home", f"{lat:.8f},{lon:.8f},{setup.elevation_m:.2f},{math.floor(setup.heading_deg)}"]
        command += ["--start-time", round(setup.boot_unix_s())]
        for number in (0, 1, 2, 5, 6, 7, 8):  # 3 and 4 are its simulated GPS
            command += [f"--serial{number}", "tcpclient:127.0.0.1:{port}" if number < 2 else "none"]
        ours, theirs = socket.socketpair()
        with ours, theirs:
            self._child = Child(command, folder / "arduplane.log", folder=folder, handover=theirs)
            try:
                self._connect(ours)
            except BaseException:
                self.close()
                raise

    def _await(self, stream: socket.socket) -> None:
        deadline = time.monotonic() + _START_S
        while not select.select([stream], [], [], 0.05)[0]:
            if self._child.poll() is not None or time.monotonic() > deadline:
                raise BadInput(f"{self._binary}: did not start as ArduPlane SITL does: {self._child.last_words}")

    def _connect(self, handover: socket.socket) -> None:
        self._await(handover)
        isolated, descriptors, _, _ = socket.recv_fds(handover, 1, 1)
        self.isolated = isolated == b"\1"
        with socket.socket(fileno=descriptors[0]) as listener:
            while len(self._ports) < 2:  # it opens SERIAL0 first
                self._await(listener)
                self._ports.append(listener.accept()[0])
        for port in self._ports:
            port.setblocking(False)
            port.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if sys.platform == "linux":
                fcntl.fcntl(port, fcntl.F_SETOWN, self._child.pid)
                fcntl.fcntl(port, _SET_SIGNAL, signal.SIGSTOP)
                fcntl.fcntl(port, fcntl.F_SETFL, fcntl.fcntl(port, fcntl.F_GETFL) | os.O_ASYNC)

    def send(self, port: int, data: bytes) -> None:
        with contextlib.suppress(OSError):  # a full port loses bytes, and `advance` reports a dead one
            self._ports[port].send(data)

    def advance(self) -> None:
        deadline = time.monotonic() + _SILENCE_S
        while self._child.poll() is None and time.monotonic() < deadline:
            os.kill(self._child.pid, signal.SIGCONT)  # again each time round: a pause can arrive after its bytes
            readable = select.select(self._ports, [], [], 0.005)[0]
            if readable and self._read(readable):
                if sys.platform != "linux":
                    os.kill(self._child.pid, signal.SIGSTOP)
                return
        raise FellShort(f"{self._binary} stopped: {self._child.last_words}")

    def _read(self, readable: list[socket.socket]) -> bool:
        for port in readable:
            with contextlib.suppress(OSError):
                self._output[self._ports.index(port)] += port.recv(1 << 20)
        return any(self._output)

    def take_output(self) -> tuple[bytes, bytes]:
        (ground, companion), self._output = self._output, [b"", b""]
        return ground, companion

    def close(self) -> None:
        self._child.kill()
        for port in self._ports:
            port.close()
