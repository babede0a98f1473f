"""Run a whole study on this machine, either with real agent processes on loopback or in the simulator."""
