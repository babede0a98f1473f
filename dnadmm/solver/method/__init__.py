"""The mathematics of DN-ADMM at one agent. Nothing here knows of frames, trees or sites."""
