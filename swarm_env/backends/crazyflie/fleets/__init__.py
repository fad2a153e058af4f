"""Which drones to fly, on which radios and with which parameters."""
