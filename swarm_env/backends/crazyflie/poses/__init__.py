"""Motion capture: where poses come from, and which of them are passed on."""
