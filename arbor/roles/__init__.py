"""What a party and the dealer do in one run, from the handshake to the result."""
