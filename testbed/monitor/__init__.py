"""The live screen, replays of recordings, and their figures."""
