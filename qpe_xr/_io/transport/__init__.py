"""Bytes from anywhere, and what identifies them.

``sources`` finds files, ``remote`` those at URLs, and ``bundles`` their members. ``download``
fills the cache.
``limits`` bounds and unpacks what is read, and ``text`` decodes it.
"""

from ..._core.errors import without_secrets
from .download import download
from .limits import MAX_RANGE, read_content
from .remote import is_url
from .sources import (
    MEMBER_MARK,
    InputFile,
    Paths,
    base_name,
    each_file,
    expand_paths,
    find_files,
    version_of,
    without_query_mark,
)
from .text import decode_text, read_toml, require_version
