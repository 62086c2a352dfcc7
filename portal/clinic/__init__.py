"""The doctor's pages, which are part of the Django admin."""
