"""ZeroMQ: profiles of named signals, the messages, and the client."""
