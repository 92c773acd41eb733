import socket
import time
from contextlib import ExitStack, closing

import msgspec
import pytest

from testbed.runtimes.transport import mesh as mesh_module
from testbed.runtimes.transport.addresses import LOOPBACK, address_of, listen
from testbed.runtimes.transport.lines import CurveLine, PipeLine
from testbed.runtimes.transport.mesh import BURST, Mesh
from testbed.runtimes.transport.post import GroupPost
from testbed.runtimes.transport.security import Contact, dial, new_keys
from tests.testbed.runtimes.support import wait_until


@pytest.fixture
def node():
    """Makes a mesh, and gives it with its contact."""
    with ExitStack() as stack:

        def make(keys=None):
            keys, listener = keys or new_keys(), listen(LOOPBACK)
            contact = Contact(address_of(listener), keys.public)
            return stack.enter_context(closing(Mesh(keys, listener))), contact

        yield make


def link(sender, name, receiver):
    """The receiver, called "home", accepts the sender under this name."""
    receiver[0].meet({name: sender[1]})
    sender[0].meet({"home": receiver[1]})
    wait_until(lambda: receiver[0].gate.answer() or not sender[0].reach())


def test_the_key_names_the_sender(node):
    home, first, second = node(), node(), node()
    link(first, "first", home)
    link(second, "second", home)
    for name, (mesh, _) in {"first": first, "second": second}.items():
        mesh.send("home", b"I am first")
        assert wait_until(home[0].receive) == [(name, b"I am first")]


def test_a_stranger_is_refused_until_it_is_admitted(node, monkeypatch):
    monkeypatch.setattr(mesh_module, "REDIAL", 0.3)
    (home, contact), (stranger, its_contact) = node(), node()
    stranger.meet({"home": contact})

    def knock():
        stranger.send("home", b"hello")
        home.gate.answer()
        return home.receive()

    wait_until(lambda: knock() or home.gate.refused)
    assert not knock()
    home.meet({"friend": its_contact})
    assert wait_until(knock)[0] == ("friend", b"hello")


def test_nothing_is_sent_to_an_impostor_at_the_right_address(node):
    (sender, contact), (impostor, its_contact) = node(), node()
    impostor.meet({"sender": contact})
    sender.meet({"home": Contact(its_contact.address, new_keys().public)})
    for _ in range(20):
        sender.send("home", b"secret")
        impostor.gate.answer()
        time.sleep(0.02)
    assert not impostor.receive() and sender.reach()


def test_a_peer_that_does_not_read_neither_blocks_the_sender_nor_fills_its_memory(node):
    home, sender = node(), node()
    link(sender, "sender", home)
    for _ in range(20 * BURST):
        sender[0].send("home", bytes(50_000))
    kept = []

    def drained():
        sender[0].send("home", b"last")
        kept.extend(len(message) for _, message in home[0].receive())
        return 4 in kept

    wait_until(drained)
    assert 0 < kept.count(50_000) < 4 * BURST


def test_an_oversized_message_is_not_read_and_the_link_recovers(node, monkeypatch):
    monkeypatch.setattr(mesh_module, "LONGEST_MESSAGE", 10_000)
    home, sender = node(), node()
    link(sender, "sender", home)
    sender[0].send("home", bytes(20_000))
    arrived = wait_until(lambda: sender[0].send("home", b"small") or home[0].gate.answer() or home[0].receive())
    assert set(arrived) == {("sender", b"small")}


def test_a_group_may_speak_only_for_its_own_agents(node):
    home, other = node(), node()
    link(other, "other", home)
    post, delivered = GroupPost(home[0], "home", {"a": "home", "b": "other", "c": "third"}), []
    other[0].send("home", b"\xc1 not a parcel")
    other[0].send("home", msgspec.msgpack.encode([("c", "a", b"forged"), ("?", "a", b""), ("b", "a", b"true")]))
    wait_until(lambda: post.collect(lambda *letter: delivered.append(letter)) or delivered)
    assert delivered == [("b", "a", b"true")] and post.rejected == 3


def test_a_neighbours_key_does_not_open_the_line_for_orders(node):
    keys = {name: new_keys() for name in ("neighbour", "launcher")}
    (host, contact), (away, neighbour) = node(), node(keys["neighbour"])
    host.meet({"neighbour": neighbour})
    line, door = CurveLine(host.context), listen(LOOPBACK)
    orders = Contact(address_of(door), contact.key)
    host.gate.admit(keys["launcher"].public, "orders")
    host.gate.guard(line.socket, door, "orders")
    callers = {name: CurveLine(away.context) for name in keys}
    for name, caller in callers.items():
        dial(caller.socket, keys[name], orders)
    wait_until(lambda: host.gate.answer() or callers["launcher"].receive() or callers["launcher"].connected)
    wait_until(lambda: host.gate.answer() or host.gate.refused)
    for name, caller in callers.items():
        caller.send(name.encode())
    assert wait_until(line.receive) == [b"launcher"]
    callers["launcher"].close()
    wait_until(lambda: line.receive() or line.broken)
    assert line.broken


def test_a_pipe_line_keeps_long_messages_whole_without_blocking():
    ends = socket.socketpair()
    ends[0].setblocking(False)
    sender, receiver = map(PipeLine, ends)
    messages, received = [bytes(range(256)) * 10_000, b"", b"last"], []
    for message in messages:
        sender.send(message)
    assert not sender.flush()
    while not sender.flush():
        received += receiver.receive()
    sender.close()
    assert received + receiver.receive() == messages and receiver.broken
    receiver.close()
