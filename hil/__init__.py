"""The bench: autopilots, emulated modems, faults and Monte Carlo."""
