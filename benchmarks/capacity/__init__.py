"""``make bench``: how many wearers one machine can watch. See docs/capacity.md."""
