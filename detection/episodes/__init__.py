"""Episodes and what belongs to them: detections, clips, reviews and the post-seizure check."""
