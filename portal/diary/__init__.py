"""The pages on which a seizure diary is kept, or brought in from a file."""
