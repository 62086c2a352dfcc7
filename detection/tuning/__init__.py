"""Each patient's own detection: detector settings, trained models and resting levels."""
