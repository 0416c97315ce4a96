"""From a fleet's description to each device's controller, and what can be said of the result."""
