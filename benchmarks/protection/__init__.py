"""Whether "protected" is true: misbehaving devices and real nights, on a movable clock."""
