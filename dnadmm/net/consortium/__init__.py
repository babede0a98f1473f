"""What standing sites, their coordinator and analysts all know: the consortium and signed studies."""
