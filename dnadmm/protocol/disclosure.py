"""The declaration of a sum: what it is called, and what it shows."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Disclosure:
    """One kind of sum that an analysis may send.

    A site's consent text and a report's methods paragraph are written from these declarations, and `Run`
    refuses to send a sum that has none. So neither text can fall behind what is really sent.
    """

    name: str  # the sum's identity, and its name in the audit log
    shows: str  # in words for whoever consents, true of one site's term and of the total alike
    topic: str  # a word or two for the methods paragraph, which several sums may share
    stays_at_root: bool = False  # whether only the root sees the total, and sends less of it down
