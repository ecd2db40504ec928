"""This MkDocs hook handles links to files outside docs/, which work in the repository but are not in the site."""

import logging
import re
from pathlib import Path

log = logging.getLogger("mkdocs.hooks.links")
OUTSIDE_LINK = re.compile(r"\[([^\]]+)\]\(\.\./([^)#]+)[^)]*\)")
ROOT = Path(__file__).parents[2]


def on_page_markdown(markdown, page, **_):
    """Replace each such link with its text and the file's path, and warn if that file does not exist."""

    def replace(link):
        text, path = link.groups()
        if not (ROOT / path).exists():
            log.warning("%s links to %s, which does not exist.", page.file.src_uri, path)
        return f"`{path}`" if text.strip("`") == path else f"{text} (`{path}` in the repository)"

    return OUTSIDE_LINK.sub(replace, markdown)
