"""Set-up in the browser: the first login, and the guide from there to a protected patient."""
