"""The wires: MAVLink to the autopilot, and the radio protocol to the buoys."""
