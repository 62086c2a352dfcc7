"""The look of the admin."""

from importlib.metadata import distribution

# The clip viewer's plotly.js is the copy that the plotly package carries.
STATICFILES_DIRS = [("plotly", str(distribution("plotly").locate_file("plotly/package_data")))]

UNFOLD = {
    "SITE_TITLE": "Ictal",
    "SITE_HEADER": "Ictal",
    "SITE_SUBHEADER": "Not a certified medical device",
    "SHOW_HISTORY": False,  # the audit trail says more, and "history" means seizures here
    "SITE_SYMBOL": "vital_signs",
    "SITE_FAVICONS": [{"rel": "icon", "href": "/static/ictal/icon.svg"}],
    "STYLES": ["/static/ictal/admin/theme.css", "/static/ictal/admin/clinic.css"],
    "DASHBOARD_CALLBACK": "portal.clinic.home.context",
    "GLOBAL_CALLBACK": "portal.clinic.navigation.without_inline_styles",
    "SIDEBAR": {"navigation": "portal.clinic.navigation.sidebar"},
}
