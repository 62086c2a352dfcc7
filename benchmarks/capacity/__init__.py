"""``make bench``: how many wearers one machine can watch. See docs/measurements/capacity.md."""
