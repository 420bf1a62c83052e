"""A checked config, with where it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from gammabar.config.loading import DEFAULT, InvalidConfigError, Origin
from gammabar.config.root import Config
from gammabar.errors import ProblemsError
from gammabar.files.places import portable

FILE_KEY = "config_file"  # names a config to Snakemake, which then does not read it itself
_CONTENT_KEYS = ("studies", "planning", "paper")


@dataclass(frozen=True)
class Project:
    origin: Origin
    config: Config

    @classmethod
    def load(cls, origin: Origin) -> Self:
        """If the config is refused, its data are checked too, so that one run lists all."""
        try:
            return cls(origin, origin.load())
        except InvalidConfigError as error:
            from gammabar.runner.preflight import check_data

            raise ProblemsError(
                [*error.problems, *check_data(error.cohorts, {}).problems]
            ) from None


def origin_of(
    config: Mapping[str, Any], overrides: Mapping[str, Any], files: Sequence[Any]
) -> Origin:
    """Read Snakemake's settings. A config with content of its own inherits nothing."""
    given = {key: value for key, value in overrides.items() if key != FILE_KEY}
    if FILE_KEY in config:
        return Origin(
            portable(config[FILE_KEY]), {k: v for k, v in config.items() if k != FILE_KEY}
        )
    if not any(key in config for key in _CONTENT_KEYS) or dict(config) == given:
        return Origin(DEFAULT, dict(config))
    return Origin(portable(files[0]), given) if len(files) == 1 else Origin(None, dict(config))
