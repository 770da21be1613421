"""The polled radio protocol, and the buoy's end of it. docs/radio.md is the specification."""
