"""A form takes no date that can be read in two ways, as 01/12/2026 can."""

DATE_INPUT_FORMATS = ["%Y-%m-%d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"]
DATE_INPUT_FORMATS += ["%b %d, %Y", "%B %d, %Y", "%d %b, %Y", "%d %B, %Y"]
DATETIME_INPUT_FORMATS = ["%Y-%m-%d %H:%M:%S", "%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%d %H:%M"]
