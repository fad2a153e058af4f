"""Talking to one drone: its link, its tables of contents and its reports."""
