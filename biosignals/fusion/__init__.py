"""The parts of the ``fusion`` detector, and the code that fits its coefficients."""
