"""Where the bundled files are, in a checkout and in an installed wheel."""

from pathlib import Path


def resource_dir(name: str) -> Path:
    """The read-only `assets` or `data` folder."""
    package = Path(__file__).resolve().parent
    installed = package / "_bundled" / name
    return installed if installed.is_dir() else package.parent / name


def example_site_dir() -> Path:
    return resource_dir("data") / "example"


def examples() -> dict[str, Path]:
    """By name. Any site's folder in data/examples is one."""
    others = sorted((resource_dir("data") / "examples").glob("*/site.toml"))
    return {"town": example_site_dir()} | {path.parent.name: path.parent for path in others}
