"""Emulated modems: the real buoy agents behind the channel, offered to the daemon as a serial port."""

import contextlib
import math
import os
import select
import threading
import time
import tty
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Self

import serial

from firmware_bridge.buoy.outbox import DELIVERED, Outbox
from hil.world.channel import ShannonChannel
from hil.world.claims import Claims, FallibleAgent, sound_receiver
from hil.world.packet_channel import PacketChannel
from hil.world.payload import content_of, holds_files, stored_listing
from hil.world.world import REBOOT_S, World
from mission_core.errors import BadInput
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point

_STEP_S, _FIX_EVERY_S = 0.1, 1.0
_SHORTEST_NAP_S, _LONGEST_NAP_S = 0.0002, 0.004
_MAX_UNREAD_BYTES = 32 << 20


def _files(folder: Path) -> set[Path]:
    return {path for path in folder.rglob("*") if path.is_file()}


class Modems:
    """Every method may be called from any thread. A buoy with no entry in `outboxes` never answers."""

    def __init__(
        self,
        job: Job,
        outboxes: Mapping[int, Path],
        folder: Path,
        *,
        world: World | None = None,
        key: bytes | None = None,
        seed: int = 0,
        serial_port: str | None = None,
        baud: int = 57600,
    ) -> None:
        self.port = serial_port or str(folder.absolute() / "radio")
        self._serial_port = serial_port
        self._baud = baud
        self._key = key
        self._outboxes = {buoy.id: Path(outboxes[buoy.id]) for buoy in job.buoys if buoy.id in outboxes}
        self._delivered_before = {buoy_id: _files(path / DELIVERED) for buoy_id, path in self._outboxes.items()}
        self._late_s = job.slot_s + 0.1  # an aircraft that is collecting polls at least once in each slot
        world = world or World.of(job)
        self._channel: ShannonChannel | PacketChannel
        if world.modem:
            self._channel = PacketChannel(world, key, seed=seed)
            self._channel.on_pause = self._let_aircraft_answer
        else:
            self._channel = ShannonChannel(job, key, seed=seed, forgiven_s=self._late_s + 0.4, world=world)
        self._is_busy: Callable[[], bool] | None = None
        self._patience_ends_at = 0.0
        self._far_end: int | None = None
        self._origin = job.origin
        self._buoys = world.buoys
        self._fixed_s = -math.inf
        self._claims = {buoy.id: Claims(sound_receiver if buoy.gps else None) for buoy in world.buoys}
        self._boots_s: dict[int, float] = {}
        self._changed = threading.Condition()
        self._plug = contextlib.ExitStack()
        self._descriptor: int | None = None
        self._awaited_polls = 0
        self._closed = False
        for buoy_id in self._outboxes:
            self._boot(buoy_id)
        if serial_port is None:
            folder.mkdir(parents=True, exist_ok=True)
        self.replug()
        self._woken, self._waker = os.pipe()
        os.set_blocking(self._waker, False)
        self._thread = threading.Thread(target=self._serve, name="modems", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._closed:
            self.unplug()
            self._closed = True
            self._wake()
            self._thread.join()
            os.close(self._woken)
            os.close(self._waker)

    @property
    def grant_violations(self) -> list[str]:
        return list(self._channel.grant_violations)

    @property
    def efficiency(self) -> float:
        """File bytes that arrived, over what the raw link could have carried in the air time that was used."""
        return self._channel.file_bytes / max(self._channel.capacity_bytes, 1.0)

    def holds_data(self, buoy_id: int) -> bool:
        return holds_files(self._outboxes[buoy_id])

    def claims(self, buoy_id: int) -> Claims:
        return self._claims[buoy_id]

    def advance(
        self,
        t_s: float,
        position_m: Point,
        altitude_m: float,
        flown_s: float = 0.0,
        is_busy: Callable[[], bool] | None = None,
    ) -> None:
        """While the aircraft's computer `is_busy`, the air waits for it, but for no longer than a step really takes."""
        with self._changed:
            self._is_busy = is_busy
            self._patience_ends_at = time.monotonic() + _STEP_S
            self._let_aircraft_answer()
            for buoy_id in [buoy_id for buoy_id, boot_s in self._boots_s.items() if boot_s <= t_s]:
                self._boot(buoy_id)
            self._give_fixes(t_s, flown_s)
            self._channel.advance(t_s, (float(position_m[0]), float(position_m[1])), altitude_m, flown_s)
            self._exchange()
            if self._channel.heard:
                self._wake()

    def _give_fixes(self, t_s: float, flown_s: float) -> None:
        if t_s - self._fixed_s >= _FIX_EVERY_S:
            self._fixed_s = t_s
            for buoy in self._buoys:
                if (agent := self._channel.agents.get(buoy.id)) and (receiver := self._claims[buoy.id].receiver):
                    place_m, age_s = receiver(buoy.place_m(flown_s), flown_s)
                    agent.locate(*self._origin.to_geodetic(*place_m), t_s - age_s)

    def _let_aircraft_answer(self) -> None:
        self._exchange()
        nap_s = _SHORTEST_NAP_S
        while self._is_busy and time.monotonic() < self._patience_ends_at:
            unread = self._far_end is not None and select.select([self._far_end], [], [], 0)[0]
            if not (unread or self._is_busy() or self._exchange()):
                return
            time.sleep(nap_s)
            nap_s = min(2 * nap_s, _LONGEST_NAP_S)

    def settle(self, timeout_s: float) -> None:
        """Wait for a poll that is overdue, but only once in each silence: the aircraft may have nothing to ask."""
        channel = self._channel
        if isinstance(channel, PacketChannel):
            return
        with self._changed:
            idle_s = channel.now_s - max(channel.free_s, channel.polled_s)
            if channel.busy or idle_s < self._late_s or self._awaited_polls == channel.polls:
                return
            polls, unread = channel.polls, math.inf
            while channel.polls == polls and len(channel.heard) < unread:  # and for as long as it is still reading
                unread = len(channel.heard)
                self._changed.wait_for(lambda: channel.polls != polls, timeout_s)
            self._awaited_polls = polls

    def unplug(self) -> None:
        with self._changed:
            self._descriptor = self._far_end = None
            self._plug.close()
            self._wake()

    def replug(self) -> None:
        with self._changed:
            if self._descriptor is None:
                self._descriptor = self._open_serial() if self._serial_port else self._open_terminal()
                os.set_blocking(self._descriptor, False)

    def set_noise(self, fraction: float) -> None:
        """Lose, damage or repeat this fraction of all frames, in both directions."""
        self._channel.noise = fraction

    def reboot_buoy(self, buoy_id: int) -> None:
        """Cut its power in mid-frame. It is back REBOOT_S later, knowing only what is on its disk."""
        with self._changed:
            self.kill_buoy(buoy_id)
            self._boots_s[buoy_id] = self._channel.now_s + REBOOT_S

    def kill_buoy(self, buoy_id: int) -> None:
        with self._changed:
            self._channel.power_off(buoy_id)
            self._boots_s.pop(buoy_id, None)

    def acknowledged_lost(self, store: Path) -> list[str]:
        """Files that a buoy has let go of since the modems started, and whose bytes are not in the store."""
        lost = []
        for buoy_id, outbox in self._outboxes.items():
            ledger = _files(outbox / DELIVERED / DELIVERED)
            if released := _files(outbox / DELIVERED) - self._delivered_before[buoy_id] - ledger:
                held = set(stored_listing(store, buoy_id, outbox).values())
                lost += [
                    f"{buoy_id}/{p.relative_to(outbox / DELIVERED)}" for p in released if content_of(p) not in held
                ]
        return sorted(lost)

    def _boot(self, buoy_id: int) -> None:
        self._boots_s.pop(buoy_id, None)
        agent = self._channel.agents[buoy_id] = FallibleAgent(buoy_id, Outbox(self._outboxes[buoy_id]), self._key)
        agent.claims = self._claims.setdefault(buoy_id, Claims())
        volts = next((buoy.battery_v for buoy in self._buoys if buoy.id == buoy_id), None)
        agent.battery_mv = None if volts is None else round(1000 * volts)
        self._channel.tend(agent)

    def _open_terminal(self) -> int:
        ours, theirs = os.openpty()
        self._plug.callback(os.close, ours)
        self._plug.callback(os.close, theirs)  # held open, or our end would fail whenever the daemon is away
        tty.setraw(theirs)
        link = Path(self.port)
        if link.is_symlink():
            link.unlink()
        link.symlink_to(os.ttyname(theirs))
        self._plug.callback(link.unlink, missing_ok=True)
        self._far_end = theirs
        return ours

    def _open_serial(self) -> int:
        try:
            return int(self._plug.enter_context(serial.serial_for_url(self.port, self._baud)).fileno())
        except (OSError, ValueError) as error:
            raise BadInput(f"{self.port}: cannot offer the modems on this port: {error}") from None

    def _wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._waker, b"!")

    def _exchange(self) -> bool:
        """Move what can be moved between the port and the channel. True if anything was."""
        heard, moved = self._channel.heard, False
        if self._descriptor is None or len(heard) > _MAX_UNREAD_BYTES:
            heard.clear()
        if self._descriptor is not None:
            with contextlib.suppress(OSError):
                if data := os.read(self._descriptor, 65536):
                    moved = True
                    self._channel.send(data)
                    self._changed.notify_all()
            with contextlib.suppress(OSError):
                while heard:
                    del heard[: os.write(self._descriptor, heard[:32768])]
                    moved = True
        return moved

    def _serve(self) -> None:
        """Answers polls, and feeds a slow reader, between the bench's steps."""
        while not self._closed:
            with self._changed:
                moved = self._exchange()
                port = [] if self._descriptor is None else [self._descriptor]
                unsent = port if self._channel.heard else []
            with contextlib.suppress(OSError, ValueError):  # unplugged meanwhile
                readable = select.select([self._woken, *port], unsent, [], 0.05)[0]
                if self._woken in readable:
                    os.read(self._woken, 4096)
                elif readable and not moved and self._serial_port:  # a real port that has hung up stays readable
                    select.select([self._woken], [], [], 0.001)
