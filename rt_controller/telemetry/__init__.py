"""What the controller leaves behind and shows: timing, recordings and metrics."""
