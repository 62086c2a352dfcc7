"""The look of the admin."""

UNFOLD = {
    "SITE_TITLE": "Ictal",
    "SITE_HEADER": "Ictal",
    "SITE_SUBHEADER": "Not a certified medical device",
    "SITE_SYMBOL": "vital_signs",
}
