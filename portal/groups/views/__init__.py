"""The pages of groups and people."""
