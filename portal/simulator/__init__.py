"""The simulator page: made-up signals through the real pipeline, as a drill."""
