"""Figures, animations, pages and live views. docs/pictures.md shows each of them."""
