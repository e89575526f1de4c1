"""Where the bundled files are, in a checkout and in an installed wheel."""

from pathlib import Path

STORE_NAME = "daybreak-store"
OWN_SITE_NAME = "daybreak-site"
"""The folder of a site that was set up in the browser."""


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


def is_example(folder: Path) -> bool:
    return folder.resolve() in [example.resolve() for example in examples().values()]
