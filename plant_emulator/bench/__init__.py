"""Scenarios: loading, running, judging and reporting them."""
