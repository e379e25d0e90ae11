import pytest

from bgsub.errors import LimitError
from bgsub.runtime import memory


def test_a_job_past_all_memory_is_refused_with_its_size_and_remedy():
    memory.require_memory(1000, "a small job", "use --scale")
    with pytest.raises(LimitError, match=r"a huge job needs about 5,000,000\.0 GB.*use --scale"):
        memory.require_memory(5e15, "a huge job", "use --scale")


def test_the_cap_of_an_enclosing_container_counts(tmp_path, monkeypatch):
    (tmp_path / "own").write_text("0::/pod/job\n")
    for group, cap in (("pod", "9000"), ("pod/job", "max")):
        (tmp_path / group).mkdir()
        (tmp_path / group / "memory.max").write_text(cap)
        (tmp_path / group / "memory.current").write_text("5000")
        (tmp_path / group / "memory.stat").write_text("anon 4300\ninactive_file 700\n")
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory.available_memory() == 4700
