"""A checked config, with where it came from."""

from collections.abc import Mapping, Sequence
from typing import Any

from gammabar.config.loading import InvalidConfigError, Origin
from gammabar.config.parsing import DEFAULT
from gammabar.config.root import Config
from gammabar.errors import ProblemsError
from gammabar.files.places import portable
from gammabar.runner.preflight import check_data

FILE_KEY = "config_file"  # names a config to Snakemake, which then does not read it itself
_CONTENT_KEYS = ("studies", "planning", "paper")


def load_config(origin: Origin) -> Config:
    """Load a config. If it is refused, check its data too, so that one run lists all problems."""
    try:
        return origin.load()
    except InvalidConfigError as error:
        raise ProblemsError([*error.problems, *check_data(error.cohorts, {}).problems]) from None


def origin_of(
    config: Mapping[str, Any], overrides: Mapping[str, Any], files: Sequence[Any]
) -> Origin:
    """Find which config a plain Snakemake run means, from its `config` and its command line.

    A config with studies or planning of its own inherits nothing from the default one.
    """
    given = {key: value for key, value in overrides.items() if key != FILE_KEY}
    if FILE_KEY in config:
        return Origin(
            portable(config[FILE_KEY]), {k: v for k, v in config.items() if k != FILE_KEY}
        )
    if not any(key in config for key in _CONTENT_KEYS) or dict(config) == given:
        return Origin(DEFAULT, dict(config))
    return Origin(portable(files[0]), given) if len(files) == 1 else Origin(None, dict(config))
