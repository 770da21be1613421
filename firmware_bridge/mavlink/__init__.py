"""Speaking MAVLink 2 to ArduPlane: the link, and the protocols that run over it."""
