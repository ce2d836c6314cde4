"""Every version of a format that there has been is read; a later one is refused."""

from thzcal._base.exceptions import InputError


def check_version(found: int, newest: int, place: object) -> None:
    if not 1 <= int(found) <= newest:
        raise InputError(
            f"{place}: format version {found} is newer than this thzcal reads ({newest}); upgrade "
            "it"
        )
