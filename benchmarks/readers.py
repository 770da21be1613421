"""Time and memory of each reader as its file grows fourfold, and how soon a file past the limit is refused.

python benchmarks/readers.py
"""

import json
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from io import BytesIO
from pathlib import Path

import openpyxl
from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega

from mission_core.errors import BadInput
from mission_core.formats.tlog import encode_entry
from planner_offline.readers.buoy_list import read_buoy_list
from planner_offline.readers.fences import read_fence
from planner_offline.readers.logs import MAX_LOG_BYTES, read_log
from planner_offline.readers.wind import read_wind

Reader = Callable[[Path], object]


def marks(count: int) -> list[tuple[str, float, float]]:
    return [(f"M{i}", 37 + i / 1e5, -122 - i / 1e5) for i in range(count)]


def times(count: int) -> list[datetime]:
    return [datetime(2020, 1, 1) + timedelta(minutes=10 * i) for i in range(count)]


def csv_list(count: int) -> bytes:
    return ("name,lat,lon,data\n" + "".join(f"{n},{lat:.5f},{lon:.5f},2 MB\n" for n, lat, lon in marks(count))).encode()


def xlsx_list(count: int) -> bytes:
    book, out = openpyxl.Workbook(write_only=True), BytesIO()
    sheet = book.create_sheet()
    for row in [("name", "lat", "lon"), *marks(count)]:
        sheet.append(row)
    book.save(out)
    return out.getvalue()


def gpx_list(count: int) -> bytes:
    points = (f'<wpt lat="{lat:.5f}" lon="{lon:.5f}"><name>{name}</name></wpt>\n' for name, lat, lon in marks(count))
    return f"<gpx>{''.join(points)}</gpx>".encode()


def openair(count: int) -> bytes:
    """`count` corners, in zones of twenty."""
    corners = "".join(f"DP 57:{i:02d}:10 N 011:{i * i % 60:02d}:20 E\n" for i in range(20))
    return f"AC R\nAN Rock\nAL GND\nAH FL95\n{corners}".encode() * (count // 20)


def ndbc(count: int) -> bytes:
    rows = (f"{moment:%Y %m %d %H %M} 231  6.6  8.0  1.07  8.30 99.00 295 1017.2  15.8\n" for moment in times(count))
    return ("#YY  MM DD hh mm WDIR WSPD GST  WVHT   DPD   APD MWD   PRES  ATMP\n" + "".join(rows)).encode()


def forecast(count: int) -> bytes:
    hourly = {"time": [t.isoformat() for t in times(count)], "wind_speed_10m": [9.5] * count}
    hourly["wind_direction_10m"] = [200] * count
    return json.dumps({"hourly_units": {"wind_speed_10m": "km/h"}, "hourly": hourly}).encode()


def tlog(count: int) -> bytes:
    """One message in five is of a kind that is read, about as in a real log."""
    link = ardupilotmega.MAVLink(None, 1, 1)
    messages = [link.vfr_hud_encode(20, 20, 0, 50, 100, 0), *[link.raw_imu_encode(*range(1, 11))] * 4]
    return b"".join(encode_entry(1_700_000_000_000_000, message.pack(link)) for message in messages) * (count // 5)


def pymavlink_log(path: Path) -> None:
    log = mavutil.mavlink_connection(str(path))
    while log.recv_msg():
        pass
    log.close()


def cpu_s(reader: Reader, path: Path) -> float:
    start = time.process_time()
    reader(path)
    return time.process_time() - start


def peak_mb(reader: Reader, path: Path) -> float:
    tracemalloc.start()
    reader(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def refusal_ms(reader: Reader, path: Path) -> float:
    start = time.process_time()
    with suppress(BadInput):
        reader(path)
        raise SystemExit(f"{path} was not refused")
    return 1e3 * (time.process_time() - start)


def main() -> None:
    cases: list[tuple[str, Callable[[int], bytes], Reader, int, int | None]] = [
        ("CSV list", csv_list, read_buoy_list, 10_000, 60_000),
        ("xlsx list", xlsx_list, read_buoy_list, 5_000, 60_000),
        ("GPX list", gpx_list, read_buoy_list, 10_000, 60_000),
        ("OpenAir", openair, read_fence, 10_000, None),
        ("NDBC", ndbc, read_wind, 25_000, 310_000),
        ("Open-Meteo JSON", forecast, read_wind, 25_000, 310_000),
        (".tlog", tlog, read_log, 50_000, None),
    ]
    print("| file | rows | CPU, s | peak memory, MB | refused for rows, ms | refused for size, ms |")
    print("| --- | --- | --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        for name, make, reader, count, too_many in cases:
            path = Path(folder) / ("input.tlog" if make is tlog else "input")
            path.write_bytes(make(10))
            reader(path)  # imports are not part of reading
            seconds, megabytes = [], []
            for rows in (count, 4 * count):
                path.write_bytes(make(rows))
                seconds.append(f"{cpu_s(reader, path):.2f}")
                megabytes.append(f"{peak_mb(reader, path):.1f}")
            peer_s = cpu_s(pymavlink_log, path) if make is tlog else None
            for_rows = "no limit"
            if too_many:
                path.write_bytes(make(too_many))
                for_rows = f"{refusal_ms(reader, path):.0f}"
            with path.open("r+b") as file:
                file.truncate(MAX_LOG_BYTES + 1)
            growth = f"{count:,} → {4 * count:,} | {' → '.join(seconds)} | {' → '.join(megabytes)}"
            print(f"| {name} | {growth} | {for_rows} | {refusal_ms(reader, path):.1f} |", flush=True)
            if peer_s:
                print(f"| the same by pymavlink's `mavutil` | {4 * count:,} | {peer_s:.2f} | | | |")


if __name__ == "__main__":
    main()
