"""What one agent knows and does. No sockets, clock, asyncio, files or global graph."""
