"""Logins, two-factor codes, invitations, API tokens and the browser's security policy."""
