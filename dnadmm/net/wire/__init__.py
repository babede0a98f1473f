"""What the two services share of the network. Protobuf messages go no further than this package."""

PROTOCOL = 1
