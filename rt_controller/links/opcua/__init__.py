"""OPC UA: profiles of nodes, and the client."""
