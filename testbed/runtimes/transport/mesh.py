"""One node's sockets: an inbox that its peers connect to, and an outlet to each peer's inbox.

Nothing here blocks or grows. What a peer cannot take is dropped, as a network would drop it, and the protocol
sends it again.
"""

from __future__ import annotations

import errno
import socket
import time
from collections.abc import Mapping

import zmq

from protocols.wire import MAX_FRAME
from testbed.runtimes.transport.resolver import Resolver
from testbed.runtimes.transport.security import Contact, Gate, Keys, dial

QUEUE = 128  # messages that wait on one connection, at each end
LONGEST_MESSAGE = MAX_FRAME + 2**21  # bytes. ZeroMQ hangs up on a longer one without reading it
BURST = 256  # messages read at a time, so that a flood cannot keep the agent from its timers
REDIAL = 5.0  # seconds. ZeroMQ does not itself try again after a handshake was refused
FILES_A_PEER = 3  # the outlet, its connection, and the peer's connection to the inbox

_DOOR = "data"
_NO_WAIT = int(zmq.DONTWAIT)
# pyzmq's own methods, without its checks for options that are not used here
_send, _take, _property = zmq.backend.Socket.send, zmq.backend.Socket.recv, zmq.backend.Frame.get
_poll = zmq.zmq_poll


class Mesh:
    def __init__(self, keys: Keys, listener: socket.socket, peers: int = 0) -> None:
        self.context = zmq.Context()
        most = self.context.get(zmq.SOCKET_LIMIT)
        self.context.set(zmq.MAX_SOCKETS, min(most // 8 + 2 * peers, most))
        self.context.setsockopt(zmq.LINGER, 0)  # an agent leaves only after its last message was acked
        self.gate = Gate(self.context, keys)
        self._keys, self._resolver = keys, Resolver()
        self._inbox = self._socket(zmq.PULL)
        self.gate.guard(self._inbox, listener, _DOOR)
        self._contacts: dict[str, Contact] = {}
        self._names: dict[object, str] = {}
        self._outlets: dict[str, zmq.Socket] = {}
        self._redial_at: dict[str, float] = {}
        self._wanted = [(self._inbox, int(zmq.POLLIN))]
        self.unread = True
        """Whether messages may wait that the descriptor will not signal."""

    def _socket(self, kind: int) -> zmq.Socket:
        made = self.context.socket(kind)
        made.sndhwm = made.rcvhwm = QUEUE
        made.maxmsgsize = LONGEST_MESSAGE
        made.reconnect_ivl, made.reconnect_ivl_max = 10, 500  # ms
        made.tcp_keepalive = 1
        return made

    def fileno(self) -> int:
        return self._inbox.fileno()

    def meet(self, contacts: Mapping[str, Contact]) -> None:
        """Accept these peers from now on, each under the name that goes with its key."""
        for name, contact in contacts.items():
            self._contacts[name], self._names[contact.key] = contact, name
            self.gate.admit(contact.key, _DOOR)

    def reach(self) -> list[int]:
        """Connect to all peers. Gives a descriptor to wait on for each that cannot be sent to yet."""
        pending = []
        for name in self._contacts:
            outlet = self._outlets.get(name) or self._dial(name)
            if outlet is None or not zmq.zmq_poll([(outlet, zmq.POLLOUT)], 0):
                self._miss(name)
                pending.append((self._outlets.get(name) or self._dial(name) or self.gate).fileno())
        return pending

    def lookup_failure(self, name: str) -> str:
        return self._resolver.failure(self._contacts[name].address)

    def _miss(self, name: str) -> None:
        """A peer cannot be sent to. If that lasts, its outlet is closed, and the next use makes a new one."""
        now = time.monotonic()
        if name in self._outlets and now > self._redial_at.setdefault(name, now + REDIAL):
            del self._redial_at[name]
            self._outlets.pop(name).close()

    def _dial(self, name: str) -> zmq.Socket | None:
        """None while its host's name is being looked up."""
        contact = self._contacts[name]
        if (address := self._resolver.resolve(contact.address)) is None:
            return None
        try:
            outlet = self._outlets[name] = self._socket(zmq.PUSH)
        except zmq.ZMQError as error:
            if error.errno != errno.EMFILE or not self._outlets:
                raise
            return None  # ZeroMQ has yet to free the descriptors of the outlets that were just closed
        dial(outlet, self._keys, Contact(address, contact.key))
        return outlet

    def send(self, name: str, message: bytes) -> None:
        if (outlet := self._outlets.get(name) or self._dial(name)) is None:
            return
        try:
            _send(outlet, message, _NO_WAIT)
        except zmq.Again:
            self._miss(name)
        else:
            if self._redial_at:
                self._redial_at.pop(name, None)

    def receive(self) -> list[tuple[str, bytes]]:
        """The messages that wait, each with the name of the peer whose key sent it."""
        messages: list[tuple[str, bytes]] = []
        # Asking first costs a fifth of the exception that a read of nothing raises.
        while len(messages) < BURST and _poll(self._wanted, 0):
            try:
                message = _take(self._inbox, _NO_WAIT, False)
            except zmq.Again:  # its connection has just gone
                break
            messages.append((self._names[_property(message, b"User-Id")], message.bytes))
        self.unread = len(messages) == BURST
        return messages

    def close(self) -> None:
        self.context.destroy()
