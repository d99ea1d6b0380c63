import pytest

from gradeline_adapters.line_file import load_line
from gradeline_models.errors import InputError


def edited(examples, tmp_path, old, new):
    text = (examples / "crude.toml").read_text("utf-8")
    assert old in text
    (tmp_path / "line.toml").write_text(text.replace(old, new), "utf-8")
    return load_line(tmp_path / "line.toml")


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [("BV-014", "river", True), ("max_pressure_kpa = 6300", "", True), ("wall_mm = 8", "wall_mm = 9", False)],
)
def test_only_hydraulic_keys_change_the_hydraulics(crude, examples, tmp_path, old, new, same):
    assert (edited(examples, tmp_path, old, new).hydraulics_json() == crude.hydraulics_json()) is same


def test_a_valve_lies_on_the_line(examples, tmp_path):
    with pytest.raises(InputError, match=r"valve BV-045: km is 450\.0; it must lie on the line"):
        edited(examples, tmp_path, '"BV-045"\nkm = 45', '"BV-045"\nkm = 450')
