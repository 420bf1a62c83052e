"""What all config sections share."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo

from gammabar.files.places import locate, portable


class Section(BaseModel):
    """A mapping in the config. Unknown keys are refused."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
        defer_build=True,
    )


def _from_config_folder(path: str, info: ValidationInfo) -> str:
    folder = (info.context or {}).get("folder")
    if folder is None:  # settings that a step reads back are portable already
        return path
    return portable(locate(str(Path(path).expanduser()), folder))


# Written relative to the config file; held as a portable name, which `places.locate` opens.
DataPath = Annotated[str, AfterValidator(_from_config_folder)]
