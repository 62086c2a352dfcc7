"""From stored windows to episodes: the pipeline, clips, reviews and detector settings. Internal."""
