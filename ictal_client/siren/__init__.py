"""A siren: a speaker that sounds for an alert, and chimes when nobody is watching."""
