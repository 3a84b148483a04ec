"""One adapter per peer. Each raises `MissingPeer` where its peer is not installed."""
