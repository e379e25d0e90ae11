import pytest
from clips import base_clip, write_cdnet


@pytest.fixture
def clips(tmp_path):
    """Two small clips with ground truth."""
    for seed, name in enumerate(["door", "yard"]):
        write_cdnet(tmp_path / "clips" / name, *base_clip(seed=seed))
    return tmp_path / "clips"
