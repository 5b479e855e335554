from itertools import pairwise

import numpy as np
import pytest

from plainqtl import InputError
from plainqtl.genotypes import inflate, lines
from plainqtl.tables import bgzf
from plainqtl.tables.text import BGZF_END


@pytest.fixture
def content():
    rng = np.random.default_rng(0)
    return b"".join(rng.integers(48, 58, size, np.uint8).tobytes() + b"\n" for size in range(1500))


def written(content, path):
    bgzf.write_blocks(path, [bgzf.compress(content)])
    return lines.open_text_file(path)


def assert_pieces_hold(pieces, expected):
    assert b"".join(piece.text for piece in pieces) == expected
    for piece in pieces:
        np.testing.assert_array_equal(piece.newlines, np.flatnonzero(piece.text == ord("\n")))


@pytest.mark.parametrize("at_once", [True, False])
def test_pieces_hold_each_line_once(content, at_once, tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "PIECE_BYTES", 200_000)
    file = written(content, tmp_path / "x.gz")
    if at_once and inflate._is_linked():
        blocks = inflate.first_blocks(file.path.read_bytes(), file.size, enough=lines.FAR)
        assert inflate.inflate_blocks(blocks, room=0)[0].tobytes() == content
    else:
        monkeypatch.setattr(inflate, "_is_linked", lambda: False)
    offsets = [offset for offset, _ in file.lines()]
    pieces = [task() for task in file.pieces(offsets[100], offsets[1400])]
    assert len(pieces) > 3
    assert_pieces_hold(pieces, b"".join(content.splitlines(True)[100:1400]))
    for piece in pieces:
        for place in (0, int(piece.newlines[-2]) + 1):
            _, line = next(file.lines(piece.offset_of(place)))
            assert piece.text[place:].tobytes().startswith(line)


@pytest.mark.parametrize("is_compressed", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_any_cut_gives_the_same_lines(seed, is_compressed, tmp_path, monkeypatch):
    """With lines longer than blocks, pieces and their room, and with blocks that are empty."""
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(lines, "PIECE_BYTES", 10 * 3**seed)
    monkeypatch.setattr(lines, "_ROOM", 20)
    each = [b"x" * size + b"\n" for size in rng.geometric(0.02, 40) - 1] + [b"last"]
    content = b"".join(each)
    cuts = np.sort(rng.integers(len(content), size=60)).tolist()
    parts = [content[start:stop] for start, stop in pairwise([0, 0, *cuts, len(content)])]
    path = tmp_path / "x"
    if is_compressed:
        bgzf.write_blocks(path, [bgzf.compress(part) or BGZF_END for part in parts])
    else:
        path.write_bytes(content)
    file = lines.open_text_file(path)
    offsets = [*(offset for offset, _ in file.lines()), lines.FAR]
    for first, stop, likely in [(0, len(each), 0), *rng.integers(len(offsets), size=(10, 3))]:
        first, stop = sorted([first, stop])
        tasks = file.pieces(offsets[first], offsets[stop], offsets[likely], scale=3)
        assert_pieces_hold([task() for task in tasks], b"".join(each[first:stop]))


def test_a_piece_ends_soon_after_the_likely_end(content, tmp_path):
    file = written(content, tmp_path / "x.gz")
    offsets = [offset for offset, _ in file.lines()]
    first = next(file.pieces(0, likely_end=offsets[1000]))()
    assert 1000 < len(first.newlines) < 1100


def test_a_changed_block_is_refused(content, tmp_path):
    file = written(content, tmp_path / "x.gz")
    data = bytearray(file.path.read_bytes())
    data[len(data) // 2] ^= 1
    file.path.write_bytes(data)
    with pytest.raises(InputError, match="is corrupt"):
        [task() for task in file.pieces(0)]
