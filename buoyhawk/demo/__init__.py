"""The example that `buoyhawk demo` flies, and the folder that it works in."""
