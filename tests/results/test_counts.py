import pytest

from pp_ebm.results.counts import nouns


@pytest.mark.parametrize(
    ("classes", "several"), [(["Palm"], "palms"), (["bus"], "objects of class bus"), (["car", "bus"], "objects")]
)
def test_only_known_nouns_are_made_plural(classes, several):
    assert nouns(classes)[1] == several
