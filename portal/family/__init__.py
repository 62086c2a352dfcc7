"""The pages for the family and the wearer, and the watch board."""
