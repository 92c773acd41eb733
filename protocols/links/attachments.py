"""What rides on an ordinary message, and must reach every neighbour: a new announcement, and the algorithm's own.

All members of a clique take up an announcement after the exchange that it rode on. In lockstep that is one round.
"""

from __future__ import annotations

import dataclasses

from msgspec.structs import replace

from protocols import wire
from protocols.links.discovery import Discovery
from protocols.links.schedules import Schedule
from protocols.problem.view import View


class Attachments:
    def __init__(self, name: str, discovery: Discovery, schedule: Schedule) -> None:
        self._name, self._discovery, self._schedule = name, discovery, schedule
        self._is_new, self._algorithm = False, b""
        self.revised: dict[str, wire.Profile] = {}
        """The profiles that have been sent or heard, and are not in the view yet."""
        self.rejected = 0

    def announce(self, announced: dict[str, wire.Array]) -> None:
        profile = self._discovery.profile
        if announced != profile.announced:
            self._discovery.profile = replace(profile, announced=announced, revision=profile.revision + 1)
            self._is_new = True

    def outgoing(self, number: int, algorithm: bytes) -> bytes:
        """It repeats what an epoch's start may have cut off, or what this message may overtake."""
        if not (self._is_new or algorithm or number == 1):
            return b""
        if algorithm or number == 1 or self._schedule.in_order:
            self._algorithm = algorithm
        profile, self._is_new = self._discovery.profile, False
        if profile.revision:
            self.revised[self._name] = profile
        elif not algorithm:
            return b""
        return wire.write_attachment(wire.Attachment(profile if profile.revision else None, self._algorithm))

    def incoming(self) -> list[tuple[str, bytes]]:
        """Takes those of the neighbours' present messages, and gives what is for the algorithm."""
        found = []
        for peer in self._schedule.peers:
            if peer.current is None or (data := peer.current.attachment) is None:
                continue
            peer.current.attachment = None
            if (attached := wire.read_attachment(data)) is None:
                self.rejected += 1
                continue
            if attached.profile is not None and peer.take_profile(attached.profile):
                self.revised[peer.name] = attached.profile
            if attached.algorithm:
                found.append((peer.name, attached.algorithm))
        return found

    def apply(self, view: View) -> View:
        """The same view, if it has them all. A neighbour with another dimension is left to the handshake."""
        pairs = ((name, new, view.profiles[name]) for name, new in self.revised.items())
        newer = {name: new for name, new, old in pairs if new != old and new.dimension == old.dimension}
        self.revised.clear()
        return dataclasses.replace(view, profiles={**view.profiles, **newer}) if newer else view
