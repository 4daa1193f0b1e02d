import pytest

from bmsfit import BmsfitWarning, DataError
from bmsfit._files.text import read_text

TEXT = 'name = "Québec"\nyears = 5\n'


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "study.toml").write_bytes(data)
        return tmp_path / "study.toml"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_needs_no_option(saved, encoding, end):
    assert read_text(saved(TEXT.replace("\n", end).encode(encoding))) == TEXT


@pytest.mark.parametrize("word", ["Québec", "Größe", "à", "12 €", "Conceição", "créée"])
def test_western_text_is_read_as_windows_1252_with_a_warning(saved, word):
    with pytest.warns(BmsfitWarning, match="Line 2.*Windows-1252"):
        assert read_text(saved(f"a\n{word}".encode("cp1252"))) == f"a\n{word}"


@pytest.mark.parametrize(
    ("word", "page"), [("Москва", "cp1251"), ("北京", "gbk"), ("東京", "cp932"), ("서울", "cp949")]
)
def test_another_code_page_is_not_guessed_but_shown(saved, word, page):
    path = saved(f"a,{word}\n".encode(page))
    with pytest.raises(DataError, match=f"'{word}' in {page}"):
        read_text(path)
    assert read_text(path, page) == f"a,{word}\n"


def test_one_stray_byte_does_not_garble_a_utf8_file(saved):
    with pytest.raises(DataError, match="Line 2"):
        read_text(saved("Québec\n".encode() + "Montréal".encode("cp1252")))


def test_a_missing_file_suggests_its_neighbour(saved):
    with pytest.raises(FileNotFoundError, match=r"Did you mean 'study\.toml'"):
        read_text(saved(b"").with_name("stdy.toml"))
