"""The library's version."""

from importlib import metadata


def version() -> str:
    """As installed; "unknown" for a source tree that is merely on the path."""
    try:
        return metadata.version("cmpsowv-jax")
    except metadata.PackageNotFoundError:
        return "unknown"
