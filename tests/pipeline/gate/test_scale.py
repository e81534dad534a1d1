"""A delivery on another scale than the published ones."""

from types import SimpleNamespace

from mfactor.pipeline.gate.scale import check_scale


def test_the_way_back_is_to_the_newest_delivery_of_another_scale(week):
    def report(name):
        return SimpleNamespace(provenance=SimpleNamespace(scale=f"scale {name}", configuration=name))

    stores = SimpleNamespace(report=report), SimpleNamespace(file_of="{}.toml".format)
    assert list(check_scale(week.evidence, "new", [], *stores)) == []
    (found,) = check_scale(week.evidence, "new", ["a", "b", "c"], *stores)
    assert (found.harm.error, found.cause.code, found.cause.remedies[0].subjects) == (None, "new_scale", ("c.toml",))
