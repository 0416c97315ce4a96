"""A real-time controller for dynamic virtual power plants."""
