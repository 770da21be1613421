"""ArduPlane's flight modes."""

from pymavlink import mavutil

MODE_NAMES: dict[int, str] = dict(mavutil.mode_mapping_apm)
MODE_NUMBERS = {name: number for number, name in MODE_NAMES.items()}
