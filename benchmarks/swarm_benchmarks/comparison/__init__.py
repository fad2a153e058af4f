"""Policies × scenarios × backends, on the same starts, with honest intervals."""
