"""The live page of a real-time run, served from a process of its own."""
