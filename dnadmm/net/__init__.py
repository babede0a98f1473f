"""What the services share of the network: gRPC in `wire`, certificates in `tls`, and signed studies."""
