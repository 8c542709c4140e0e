import pytest

from contracts import build


@pytest.mark.parametrize("source", build.sources(), ids=lambda path: path.stem)
def test_the_committed_artifact_matches_its_source(source):
    committed = (build.COMPILED / f"{source.stem}.json").read_text()
    assert committed == build.compile_source(source), "run `make contracts`"


def test_every_artifact_has_a_source():
    assert {path.stem for path in build.COMPILED.iterdir()} == {path.stem for path in build.sources()}
