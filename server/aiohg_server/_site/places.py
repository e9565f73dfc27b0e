"""What the settings name on disk, checked before anything is served."""

from dataclasses import replace

from aiohg_storage import ConfigError
from aiohg_storage._base import quoted

from .._base.settings import Settings, given_hgrc_paths
from .guards import warn_of_unread_rules
from .hooks import site_hg
from .registry import Registry
from .web_registry import WebRegistry


def open_registry(settings: Settings, quietly: bool = False) -> Registry:
    for hgrc in given_hgrc_paths(settings):
        if not hgrc.is_file():
            raise ConfigError(f"there is no hgrc at {quoted(str(hgrc))}")
    site_hg.find(settings.hg)  # which refuses one that is named and missing
    if settings.web_conf is not None:
        return WebRegistry(settings, settings.web_conf)
    if settings.root is None or not settings.root.is_dir():
        raise ConfigError(f"ROOT must be a folder, and {quoted(str(settings.root))} is not")
    if not quietly:
        warn_of_unread_rules(given_hgrc_paths(settings))
    return Registry(settings, settings.root)


def with_site_prefix(settings: Settings, registry: Registry) -> Settings:
    """`web.prefix` is the default of `url_prefix`. As in `hg serve`, it is read only once."""
    if settings.web_conf is None or settings.url_prefix:
        return settings
    prefix = registry.web().prefix
    try:
        return replace(settings, url_prefix=prefix)
    except ConfigError:
        raise ConfigError(f"web.prefix must be a plain path, not {quoted(prefix)}") from None
