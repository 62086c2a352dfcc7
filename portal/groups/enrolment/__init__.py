"""Enrolling a group's residents and staff from a spreadsheet.

``tables`` cuts the file into cells, ``reading`` turns those into people, ``planning`` compares them
with the group, and ``saving`` adds the new ones.
"""
