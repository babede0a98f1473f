"""The mathematics: DN-ADMM and the root's search, and the losses and penalties that they minimise."""
