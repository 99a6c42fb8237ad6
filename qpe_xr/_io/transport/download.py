"""Fetching one file into the cache. Only calls that the user asked to download come here."""

from pathlib import Path

from ..._core.errors import InputError


def download(url: str, target: Path, sha256: str | None = None) -> Path:
    """``target``, fetched unless it is there already and matches the hash."""
    import pooch

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        known_hash = f"sha256:{sha256}" if sha256 else None
        downloader = pooch.HTTPDownloader(timeout=60)
        pooch.retrieve(url, known_hash, target.name, target.parent, downloader=downloader)
    except OSError as error:
        cause = str(error).replace(url.partition("?")[2] or "\0", "")
        raise InputError(f"{url}: download failed ({cause}); check the connection") from None
    except ValueError:
        raise InputError(f"{url}: the download does not have the expected SHA-256") from None
    finally:
        logger.setLevel(level)
    return target
