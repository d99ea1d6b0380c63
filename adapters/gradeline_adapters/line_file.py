"""Reading a line file, and the profile it may name."""

from pathlib import Path

from gradeline_adapters.line_attachments import with_attachments
from gradeline_adapters.profiles import ProfileFile, read_profile
from gradeline_adapters.text_files import read_toml, validated
from gradeline_models.errors import InputError
from gradeline_models.impossible_lines import impossibilities
from gradeline_models.line import Line
from gradeline_models.schema import Section


class _NamedProfile(Section):
    profile: ProfileFile


def load_line(path: Path) -> Line:
    """Gives the line that a file describes, or raises InputError with each wrong key and its fix."""
    content = read_toml(path)
    profile = content.get("profile")
    if isinstance(profile, dict) and "file" in profile:
        if profile.keys() & {"km", "elevation_m"}:
            raise InputError(f"{path}: profile: give either file, or km and elevation_m")
        source = validated(_NamedProfile, {"profile": profile}, path).profile
        content["profile"] = read_profile(source.model_copy(update={"file": path.parent / source.file}))
    line = with_attachments(content, path)
    refuse_impossible(line, path)
    return line


def refuse_impossible(line: Line, path: Path) -> None:
    if causes := list(impossibilities(line)):
        raise InputError("\n".join(f"{path}: {cause}" for cause in causes))
