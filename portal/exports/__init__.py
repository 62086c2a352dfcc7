"""A patient's record as files, and its erasure. See docs/reference/exports.md."""
