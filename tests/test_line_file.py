import re

import pytest

from gradeline_adapters.line_file import load_line, read_profile
from gradeline_models.errors import InputError


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wall_mm", "wal_mm", r"pipe\[1\].wal_mm: is not a known key"),
        ("wall_mm = 8", "wall_mm = 300", "leaves no bore"),
        ('"kPa"', '"m3/h"', r"instrument\[1\]: unit 'm3/h' is no unit of pressure; use Pa, kPa"),
        ("km = 45", "km = 450", "PT-045: km is 450.0; it must lie on the line"),
        ("PT-045", "pt-014", "used twice"),
        ("[0, 12, 25,", "[0, 25, 12,", "goes back from 25.0 to 12.0"),
        ("density_kg_m3 = 855", "density_kg_m3 = 0.855", "density_kg_m3: .* 400"),
        ("[pump]", "[pump", "not valid TOML"),
    ],
)
def test_errors_name_the_key_and_the_fix(examples, tmp_path, old, new, message):
    (tmp_path / "line.toml").write_text((examples / "crude.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_line(tmp_path / "line.toml")


def test_a_broken_first_point_is_not_taken_for_a_header(tmp_path):
    (tmp_path / "line.toml").write_text('[profile]\nfile = "profile.csv"')
    (tmp_path / "profile.csv").write_text("km,z\nn/a,90\n12,104\n60,102\n")
    with pytest.raises(InputError, match="line 2: expected a number for km"):
        load_line(tmp_path / "line.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("table", ["km,z\n0,90.5\n60,102\n", "Survey\r\n\r\nHeight;km\r\n102;60\r\n90,5;0\r\n"])
def test_profile_from_a_file(examples, tmp_path, encoding, table):
    text = (examples / "crude.toml").read_text()
    inline = text[text.index("km = [") : text.index("[[instrument]]")]
    (tmp_path / "line.toml").write_text(text.replace(inline, 'file = "profile.csv"\n'), encoding)
    (tmp_path / "profile.csv").write_text(table, encoding)
    profile = load_line(tmp_path / "line.toml").profile
    assert (profile.km, profile.elevation_m) == ((0, 60), (90.5, 102))


def test_a_survey_keeps_its_own_chainage(tmp_path):
    (tmp_path / "survey.csv").write_text("km;height\n812.34;54.1\n812.346;54.1\n812.356;54\n")
    assert read_profile(tmp_path / "survey.csv") == {"km": [812.34, 812.346, 812.356], "elevation_m": [54.1, 54.1, 54]}


def test_a_profiles_decimal_mark_may_be_stated(examples, tmp_path):
    text = (examples / "crude.toml").read_text()
    text = re.sub(r"km = \[.*\nelevation_m = .*", 'file = "profile.csv"', text)
    (tmp_path / "profile.csv").write_text("0;90\n60,000;102\n")
    (tmp_path / "line.toml").write_text(text)
    with pytest.raises(InputError, match="decimals or thousands"):
        load_line(tmp_path / "line.toml")
    (tmp_path / "line.toml").write_text(text.replace("[profile]", '[profile]\ndecimal = "comma"'))
    assert load_line(tmp_path / "line.toml").profile.km == (0, 60)
