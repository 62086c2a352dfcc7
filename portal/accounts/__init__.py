"""Who gets in: logins, two-factor codes, invitations, API tokens and the browser's policy."""
