"""Our speed beside that of the installed peers, measured in one run."""
