"""The control cycle, which has no sockets and no clock, and the clock that drives it."""
