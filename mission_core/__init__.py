"""What ground and air agree on: models, frame, track, mission file, waypoints and flight log."""
