import numpy as np
import pytest

from plainqtl import InputError
from plainqtl.genotypes import inflate, lines
from plainqtl.tables import bgzf


@pytest.fixture
def content():
    rng = np.random.default_rng(0)
    return b"".join(rng.integers(48, 58, size, np.uint8).tobytes() + b"\n" for size in range(1500))


def written(content, path):
    bgzf.write_blocks(path, [bgzf.compress(content)])
    return lines.open_text_file(path)


@pytest.mark.parametrize("at_once", [True, False])
def test_pieces_hold_each_line_once(content, at_once, tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 200_000)
    file = written(content, tmp_path / "x.gz")
    if at_once and inflate._is_linked():
        assert inflate.inflate_blocks(file.path.read_bytes())[0].tobytes() == content
    else:
        monkeypatch.setattr(inflate, "_is_linked", lambda: False)
    offsets = [offset for offset, _ in file.lines()]
    pieces = [task() for task in file.pieces(offsets[100], offsets[1400])]
    assert len(pieces) > 3
    assert b"".join(piece.text for piece in pieces) == b"".join(content.splitlines(True)[100:1400])
    for piece in pieces:
        for place in (0, int(np.flatnonzero(piece.text == 10)[-2]) + 1):
            _, line = next(file.lines(piece.offset_of(place)))
            assert piece.text[place:].tobytes().startswith(line)


def test_a_changed_block_is_refused(content, tmp_path):
    file = written(content, tmp_path / "x.gz")
    data = bytearray(file.path.read_bytes())
    data[len(data) // 2] ^= 1
    file.path.write_bytes(data)
    with pytest.raises(InputError, match="is corrupt"):
        [task() for task in file.pieces(0)]
