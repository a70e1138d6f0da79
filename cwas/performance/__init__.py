"""How notes were played: contour, onset, end and vibrato, measured in their separated sound."""
