"""A real-time emulator of a grid and its power plants."""
