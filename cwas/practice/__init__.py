"""Practice tracks: each part alone, left out and loud, perhaps slower, transposed, repeated and with a click."""
