"""What goes with a vector between two members of a clique.

It is apart from `parcels`, since msgspec reads its fields from annotations, which a compiled class does not keep.
"""

import msgspec


class Note(msgspec.Struct, frozen=True, array_like=True):
    count: int
    """The clique's rounds in this epoch, as the sender has them."""
    heard: int
    """The version of the receiver's matrix that the sender holds."""
    matrix: bytes = b""
    """From a member its root, until that has been heard. From a host, the Jacobian that was asked for."""
    version: int = 0
    asks: bool = False
