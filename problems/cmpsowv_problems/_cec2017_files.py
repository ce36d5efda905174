"""Find, download and verify the CEC 2017 data files.

They carry no licence, so the package cannot include them.
"""

import hashlib
import os
import zipfile
import zlib
from pathlib import Path
from urllib.parse import quote

ENVIRONMENT_VARIABLE = "CMPSOWV_CEC2017_DIR"
ARCHIVE = "CEC2017 Matlab-Sept-2024.zip"
ARCHIVE_SHA256 = "5188e0c57a221bec82c7326b0e22cf1524c997e59d5291a04ff309c9f609d8dd"
URL = (
    "https://raw.githubusercontent.com/P-N-Suganthan/CEC2017/"
    f"a8426383a5afd171ca0474d02c9eb030518e0344/{quote(ARCHIVE)}"
)
FILE_SHA256 = {
    "Function1.mat": "c05a340a2fe7ad81d05cd9777bf085c45c6e93b0ae5d1ab59742877bd077e9f0",
    "Function2.mat": "3fde5c5db4356359bee0209fd61cce4a663ff0649926b554465ba4f90d312942",
    "Function3.mat": "e10a2a8b1b140a78e7f60112f8de00432109cf6e78d4846f9eea7201646164df",
    "Function4.mat": "8c9d897326b7a95afadb789f3cb3088e404ef235b4bbf1153619a5a75a3b9fd4",
    "Function5.mat": "a6ba592619891989bcff7aa9efb61f668abe4ceb70e227841125c7046e9352c7",
    "Function6.mat": "2960946521ff61660810903a8ef8b22ddafbfb6f055442fff519cb0cca73c151",
    "Function7.mat": "978cfaf8ab1cab51bb2add3181f9fad006effabfc7a40d7741d8c549231c3761",
    "Function8.mat": "068ae05b8a8da1669c97cad5317e9ca5d413eb2bf616f6a02e5ce7f14edbfb7d",
    "Function9.mat": "2c7a9224da1974fcbb89a5d81a7f52f467c8f30e8e68cf5c6b5e531929949553",
    "Function10.mat": "72a9a7f64f39cb8ad1380bf92dbd298bce0b83e1cc09f09f374810942f77e620",
    "Function11.mat": "52bffcb882ef316fc951e346ab9ad16f18e9bbf896adc63fbbb6dd61a293b945",
    "ShiftAndRotation.mat": "3fde5c5db4356359bee0209fd61cce4a663ff0649926b554465ba4f90d312942",
}
_TIMEOUT_SECONDS = 30


def read(file: str, data_dir: str | os.PathLike[str] | None) -> bytes:
    """The verified bytes of `file`. A directory named by the user rules out a download."""
    if data_dir is not None:
        return _from_directory(file, Path(data_dir).expanduser(), "data_dir")
    if directory := os.environ.get(ENVIRONMENT_VARIABLE):
        return _from_directory(file, Path(directory).expanduser(), ENVIRONMENT_VARIABLE)
    return _from_archive(file, _download())


def _from_directory(file: str, directory: Path, setting: str) -> bytes:
    if (directory / file).is_file():
        return _verified(file, (directory / file).read_bytes(), directory)
    if (directory / ARCHIVE).is_file():
        return _from_archive(file, directory / ARCHIVE)
    fault = f"holds neither {file} nor '{ARCHIVE}'" if directory.is_dir() else "is not a directory"
    raise FileNotFoundError(
        f"{setting} is '{directory}', which {fault}. It should be a directory that holds the "
        f"archive {URL} or its .mat files. Leave it unset to have the archive downloaded."
    )


def _from_archive(file: str, archive: Path) -> bytes:
    # Reading in place leaves nothing half-extracted for a parallel process to find.
    try:
        with zipfile.ZipFile(archive) as members:
            copies = [members.read(m) for m in members.namelist() if m.split("/")[-1] == file]
    except (zipfile.BadZipFile, zlib.error) as error:
        raise OSError(f"'{archive}' is damaged ({error}). Fetch it again from {URL}") from error
    if not copies:
        raise FileNotFoundError(f"'{archive}' holds no {file}. Fetch it again from {URL}")
    return _verified(file, copies[0], archive)


def _verified(file: str, content: bytes, place: Path) -> bytes:
    digest = hashlib.sha256(content).hexdigest()
    if digest != FILE_SHA256[file]:
        raise OSError(
            f"{file} in '{place}' is not the organisers' file of September 2024: its sha256 is "
            f"{digest}, not {FILE_SHA256[file]}. Fetch it again from {URL}"
        )
    return content


def _download() -> Path:
    # Imported late: pooch is slow to import and most users never need it.
    import pooch

    cache = Path(pooch.os_cache("cmpsowv"))
    try:
        path = pooch.retrieve(
            URL,
            known_hash=f"sha256:{ARCHIVE_SHA256}",
            fname=ARCHIVE,
            path=cache,
            downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS),
        )
    # Network errors are OSErrors; pooch reports a wrong hash as a ValueError.
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not download the CEC 2017 data: {error}\n"
            f"Fetch {URL}\nand save it as '{cache / ARCHIVE}', or under that name in a directory "
            f"given by data_dir= or {ENVIRONMENT_VARIABLE}.\n"
            "get(name, dim, instance=0) needs no download, but is not the official problem."
        ) from error
    return Path(path)
