"""What tests and benchmarks share: real processes, separate hosts and simulated sites. It needs no pytest."""
