from pathlib import Path

import pytest

from bmsfit._files.writing.atomic import MANIFEST, atomic_file, atomic_folder, write_text


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def publish(folder, files):
    with atomic_folder(folder) as draft:
        for name, text in files.items():
            write_text(draft / name, text)


def test_an_interrupted_write_leaves_the_earlier_file_and_nothing_else(tmp_path):
    write_text(tmp_path / "fit.json", "old")
    with pytest.raises(KeyboardInterrupt), atomic_file(tmp_path / "fit.json") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"fit.json": "old"}


def test_the_draft_has_the_suffix_that_libraries_go_by(tmp_path):
    with atomic_file(tmp_path / "new" / "book.xlsx") as draft:
        assert draft.suffix == ".xlsx"
    assert (tmp_path / "new" / "book.xlsx").exists()


def test_a_link_and_the_permissions_survive_a_write(tmp_path):
    write_text(tmp_path / "real", "old")
    (tmp_path / "real").chmod(0o640)
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_text(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o640


def test_a_new_run_replaces_our_files_and_keeps_the_users(tmp_path):
    out = tmp_path / "out"
    publish(out, {"report": "1", "tables/stale": "1"})
    (out / "tables" / "notes").write_text("mine")
    publish(out, {"report": "2"})
    publish(out, {"report": "3"})
    assert contents(tmp_path) == {"out/report": "3", "out/tables/notes": "mine"}


def test_a_failed_run_leaves_the_earlier_folder(tmp_path):
    publish(tmp_path / "out", {"report": "1"})
    with pytest.raises(ZeroDivisionError), atomic_folder(tmp_path / "out") as draft:
        (draft / "report").write_text("2")
        raise ZeroDivisionError
    assert contents(tmp_path) == {"out/report": "1"}


def test_an_interruption_between_the_two_renames_is_undone(tmp_path, monkeypatch):
    publish(tmp_path / "out", {"report": "1"})
    rename, calls = Path.rename, []

    def fail_second(self, target):
        calls.append(target)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return rename(self, target)

    monkeypatch.setattr(Path, "rename", fail_second)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path / "out", {"report": "2"})
    assert contents(tmp_path) == {"out/report": "1"}


def test_the_next_run_recovers_from_a_process_killed_in_the_swap(tmp_path):
    publish(tmp_path / "out", {"report": "1"})
    (tmp_path / "out" / "notes").write_text("mine")
    (tmp_path / "out").rename(tmp_path / ".out.bmsfit-previous")
    publish(tmp_path / "out", {"report": "2"})
    assert contents(tmp_path) == {"out/report": "2", "out/notes": "mine"}


def test_a_folder_of_the_users_own_is_refused_before_any_work(tmp_path):
    (tmp_path / "thesis").write_text("mine")
    with pytest.raises(FileExistsError, match="new or empty folder"), atomic_folder(tmp_path):
        pytest.fail("the work started")


def test_a_users_file_is_not_replaced_by_a_new_result_of_that_name(tmp_path):
    publish(tmp_path / "out", {"report": "1"})
    (tmp_path / "out" / "notes").write_text("mine")
    with pytest.raises(FileExistsError, match="notes"):
        publish(tmp_path / "out", {"report": "2", "notes": "ours"})
    assert contents(tmp_path) == {"out/report": "1", "out/notes": "mine"}
