import pytest

from dro_edl_perception.validation.files import read_bytes, read_text

TEXT = "first: 1.5\n# 30° to the left\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "a.txt"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path, 1000) == TEXT


def test_an_empty_file_is_empty_text(tmp_path):
    (tmp_path / "a.txt").touch()
    assert read_text(tmp_path / "a.txt", 10) == ""


def test_a_file_may_be_as_long_as_the_limit_and_no_longer(tmp_path, refusal):
    path = tmp_path / "a.bin"
    path.write_bytes(b"12345")
    assert read_bytes(path, 5) == b"12345"
    assert refusal(read_bytes, path, 4).startswith(f"{path}: the file is over the limit of 4 bytes")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (TEXT.encode("utf-16")[:-1], "broken utf-16"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text"),
    ],
)
def test_what_is_no_text_is_refused(tmp_path, refusal, content, cause):
    (tmp_path / "a.txt").write_bytes(content)
    assert cause in refusal(read_text, tmp_path / "a.txt", 1000)


def test_a_missing_file_and_a_folder_are_named(tmp_path, refusal):
    assert refusal(read_text, tmp_path / "no.txt", 9).startswith(f"{tmp_path / 'no.txt'}: no such")
    assert refusal(read_text, tmp_path, 9).startswith(f"{tmp_path}: ")
