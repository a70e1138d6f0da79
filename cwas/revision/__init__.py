"""The second pass: learn how each player of the recording sounds, and decide every note again with that."""
