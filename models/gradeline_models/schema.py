"""What every table of a line file has in common."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A table of the line file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)
