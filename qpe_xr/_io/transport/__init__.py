"""Bytes from anywhere, and what identifies them.

``sources`` finds files and URLs, ``bundles`` their members, and ``download`` fills the cache.
``limits`` bounds and unpacks what is read, and ``text`` decodes it.
"""

from .download import download
from .limits import MAX_RANGE, read_content
from .sources import (
    MEMBER_MARK,
    InputFile,
    Paths,
    each_file,
    expand_paths,
    find_files,
    is_url,
    version_of,
    without_secrets,
)
from .text import decode_text
