"""The stages in order, from a recording to its notes and their sound. Start with `driver`."""
