"""The ceiling for the processes runtime: plain ZeroMQ sockets that pass a message a neighbour a round, in lockstep.

There is no mathematics, no checksum, no link model and no encryption.
"""

import multiprocessing
import tempfile
import time

import zmq


def _node(name, neighbours, endpoint, size, rounds, addresses, barrier, times):
    with zmq.Context() as context:
        inbox = context.socket(zmq.PULL)
        inbox.bind(endpoint)
        addresses[name] = inbox.last_endpoint
        barrier.wait()
        outlets = [context.socket(zmq.PUSH) for _ in neighbours]
        for outlet, other in zip(outlets, neighbours, strict=True):
            outlet.connect(addresses[other])
        messages, heard = [bytes([parity]) * size for parity in range(2)], [0, 0]

        def exchange(count):
            for number in range(count):
                parity = number & 1  # a neighbour is one round ahead at most
                for outlet in outlets:
                    outlet.send(messages[parity])
                while heard[parity] < len(outlets):
                    heard[inbox.recv()[0]] += 1
                heard[parity] = 0

        exchange(20)
        barrier.wait()
        began = time.perf_counter()
        exchange(rounds)
        times.append(time.perf_counter() - began)
        barrier.wait()
        context.destroy(linger=0)


def rounds_a_second(graph, transport, size, rounds):
    spawn = multiprocessing.get_context("spawn")
    with spawn.Manager() as manager, tempfile.TemporaryDirectory() as folder:
        shared = manager.dict(), spawn.Barrier(len(graph), timeout=120), manager.list()
        nodes = []
        for number, name in enumerate(graph):
            endpoint = "tcp://127.0.0.1:*" if transport == "tcp" else f"ipc://{folder}/{number}"
            arguments = (name, list(graph[name]), endpoint, size, rounds, *shared)
            nodes.append(spawn.Process(target=_node, args=arguments, daemon=True))
            nodes[-1].start()
        for node in nodes:
            node.join()
        return rounds / max(shared[2])
