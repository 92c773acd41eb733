"""Where an agent puts the frames of one poll."""

from __future__ import annotations


class Outbox:
    """The first `count` places are in use. Its owner uses it again and again, so that a frame needs no new object."""

    def __init__(self) -> None:
        self.neighbours: list[str] = []
        self.frames: list[bytes] = []
        self.count = 0

    def add(self, neighbour: str, frame: bytes) -> None:
        if self.count < len(self.frames):
            self.neighbours[self.count], self.frames[self.count] = neighbour, frame
        else:
            self.neighbours.append(neighbour)
            self.frames.append(frame)
        self.count += 1
