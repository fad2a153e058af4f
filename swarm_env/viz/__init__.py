"""Figures, animations, pages and live views. docs/formats.md shows them."""
