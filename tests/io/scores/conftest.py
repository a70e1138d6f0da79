import pytest
from scores import write_musicxml

from cwas.io.scores import read_score


@pytest.fixture
def read(tmp_path):
    """Reads MusicXML of a flute's bars, or of {name: bars}."""

    def read(*bars, **options):
        parts = bars[0] if isinstance(bars[0], dict) else {"Flute": bars}
        return read_score(write_musicxml(tmp_path / "piece.musicxml", parts, **options))

    return read
