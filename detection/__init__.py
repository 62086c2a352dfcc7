"""From stored windows to episodes: the pipeline, clips, reviews, and each patient's detectors."""
