"""Fitting the coefficients of ``fusion``. Only this part of it needs SciPy and scikit-learn."""
