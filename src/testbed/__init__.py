"""The laboratory around the agents."""
