"""The detection pipeline, episodes, clips and reviews. Internal: not a public API."""
