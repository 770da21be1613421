"""Logs of a made-up flight whose power follows a known model."""

import cmath
import math
import struct

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega

W1, W2, CLIMB_COST = 0.006, 900.0, 4.0
COLUMNS = {"CTUN": "ThO,As", "ATT": "Roll,Pitch", "POS": "Alt,RelHomeAlt", "BAT": "Volt,Curr"}
START_S = 1_781_272_800


def flight(seconds=400, swing_mps=6.0, w2=W2):
    """Rows of time, airspeed, bank, climb, height and power, twice a second. The sea is 100 m below home."""
    t = np.arange(0, seconds, 0.5) + 1
    speed, accel = 20 + swing_mps * np.sin(t / 25), swing_mps * np.cos(t / 25) / 25
    bank, climb, height = 0.6 * np.sin(t / 7), 1.5 * np.cos(t / 11), 100 + 16.5 * np.sin(t / 11)
    power = W1 * speed**3 + w2 / speed / np.cos(bank) ** 2 + CLIMB_COST * (9.8 * climb + speed * accel)
    return np.column_stack([t, speed, bank, climb, height, power + np.random.default_rng(1).normal(0, 4, len(t))])


def tlog(rows, grounded_s=0, current=True):
    link, station, out = ardupilotmega.MAVLink(None, 1, 1), ardupilotmega.MAVLink(None, 255, 0), bytearray()
    for t, speed, bank, climb, height, power in rows:
        stamp, ms = struct.pack(">Q", int((START_S + t) * 1e6)), int(t * 1000)
        out += stamp + station.heartbeat_encode(6, 8, 0, 0, 0).pack(station, force_mavlink1=True)
        for message in (
            link.attitude_encode(ms, bank, 0, 0, 0, 0, 0),
            link.heartbeat_encode(1, 3, 128, 10, 4),
            link.global_position_int_encode(ms, 0, 0, 0, int(height * 1000), 0, 0, 0, 0),
            link.vfr_hud_encode(speed, speed, 0, 50, height - 100, climb),
            link.sys_status_encode(0, 0, 0, 0, 15000, round(power / 0.15) if current else -1, 50, 0, 0, 0, 0, 0, 0),
            link.wind_encode(-90, 7 * (t > grounded_s), 0),
        ):
            out += stamp + message.pack(link)
    return bytes(out)


def dataflash(rows):
    out = bytearray(b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", 128, 89, b"FMT", b"BBnNZ", b"Type,Length,Name"))
    for id_, (name, fields) in enumerate(COLUMNS.items()):
        out += b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", id_, 19, name.encode(), b"Qff", f"TimeUS,{fields}".encode())
    for id_, time_us, *values in _records(rows):
        out += b"\xa3\x95" + struct.pack("<BQff", id_, time_us, *values)
    return bytes(out)


def _records(rows):
    for t, speed, bank, _, height, power in rows:
        for id_, values in enumerate([(50, speed), (math.degrees(bank), 0), (height - 100, height), (15, power / 15)]):
            yield id_, int(t * 1e6), *values


def text_log(rows):
    lines = [f"FMT, {id_}, 19, {name}, Qff, TimeUS,{fields}" for id_, (name, fields) in enumerate(COLUMNS.items())]
    lines += [", ".join(map(str, (list(COLUMNS)[id_], *values))) for id_, *values in _records(rows)]
    return "\r\n".join([*lines, "MSG, 1, a remark", "BAT, 2"]).encode()


def _sound(airspeed, power):
    """What the sensors say in a sound aircraft with one pack."""
    return {"airspeed": airspeed, "fix": 3, "ekf": 831, "used": 1, "healthy": 1, "packs": [power], "wind": 7}


def _circling(rows, change):
    """In a west wind of 7 m/s. `change` gives the readings that differ from the sound ones."""
    for t, speed, bank, climb, height, power in rows:
        said = _sound(speed, power) | change(t, speed, power)
        yield t, bank, climb, height, t / 9 % math.tau, 7j + cmath.rect(speed, t / 9), said  # north, and i east


def sensed_tlog(rows, change):
    link, out = ardupilotmega.MAVLink(None, 1, 1), bytearray()
    for t, bank, climb, height, yaw, ground, said in _circling(rows, change):
        ms, amps = int(t * 1000), [round(watts / 0.15) for watts in said["packs"]]
        north, east = round(100 * ground.real), round(100 * ground.imag)
        for message in (
            link.heartbeat_encode(1, 3, 128, 10, 4),
            link.attitude_encode(ms, bank, 0, yaw, 0, 0, 0),
            link.global_position_int_encode(ms, 0, 0, 0, int(height * 1000), north, east, 0, 0),
            link.vfr_hud_encode(said["airspeed"], 0, 0, 50, height - 100, climb),
            link.sys_status_encode(16, 16 * said["used"], 16 * said["healthy"], 0, 15000, amps[0], 50, *[0] * 6),
            link.gps_raw_int_encode(0, said["fix"], *[0] * 8),
            link.ekf_status_report_encode(said["ekf"], *[0] * 5),
            link.wind_encode(-90, said["wind"], 0),
            *(link.battery_status_encode(i, 0, 0, 0, [15000] + [65535] * 9, a, 0, 0, 50) for i, a in enumerate(amps)),
        ):
            out += struct.pack(">Q", int((START_S + t) * 1e6)) + message.pack(link)
    return bytes(out)


def sensed_dataflash(rows, change):
    layouts = {
        "CTUN": ("ff", "ThO,As"),
        "ATT": ("ff", "Roll,Yaw"),
        "POS": ("ff", "Alt,RelHomeAlt"),
        "GPS": ("BBffB", "I,Status,Spd,GCrs,U"),
        "XKF4": ("BIb", "C,SS,PI"),
        "ARSP": ("BfBBB", "I,Airspeed,U,H,Pri"),
        "BAT": ("Bff", "Inst,Volt,Curr"),
    }
    out = bytearray()
    for id_, (name, (codes, fields)) in enumerate(layouts.items()):
        texts = (name.encode(), f"Q{codes}".encode(), f"TimeUS,{fields}".encode())
        out += b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", id_, 3 + struct.calcsize(f"<Q{codes}"), *texts)
    for t, bank, _, height, yaw, ground, said in _circling(rows, change):
        for name, *values in (
            ("CTUN", 50, said["airspeed"]),
            ("ATT", math.degrees(bank), math.degrees(yaw)),
            ("POS", height - 100, height),
            ("GPS", 0, said["fix"], abs(ground), math.degrees(cmath.phase(ground)), 1),
            ("XKF4", 0, 0, 1),  # a lane that is not in use
            ("XKF4", 1, said["ekf"], 1),
            ("ARSP", 0, said["airspeed"], said["used"], said["healthy"], 0),
            *(("BAT", i, 15, watts / 15) for i, watts in enumerate(said["packs"])),
        ):
            out += b"\xa3\x95" + struct.pack(f"<BQ{layouts[name][0]}", list(layouts).index(name), int(t * 1e6), *values)
    return bytes(out)
