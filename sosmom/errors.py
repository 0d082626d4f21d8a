"""The exceptions of sosmom. They are for wrong input; outcomes of a solve are values."""


class SosmomError(Exception):
    """Base class of every error that sosmom raises."""


class SosmomTypeError(SosmomError, TypeError):
    """An operation that polynomials or constraints do not support."""


class SosmomValueError(SosmomError, ValueError):
    """An argument of the right type with a value that cannot be used."""


class SosmomKeyError(SosmomError, KeyError):
    """A name, variable or constraint that the model does not have."""

    def __str__(self) -> str:
        return str(self.args[0])


class ParseError(SosmomValueError):
    """Text that is not valid in its format. Lines and columns count from 1."""

    def __init__(self, message: str, source: str, line: int, column: int) -> None:
        super().__init__(message, source, line, column)
        self.message, self.source, self.line, self.column = message, source, line, column

    def __str__(self) -> str:
        return f"{self.source}:{self.line}:{self.column}: {self.message}"


class CertificateError(SosmomValueError):
    """A certificate that is malformed or false, or an exact proof that could not be found."""


class SosmomOSError(SosmomError, OSError):
    """A file that cannot be read or written."""


class SosmomFileNotFoundError(SosmomOSError, FileNotFoundError):
    """A file or a folder that does not exist."""


class SosmomPermissionError(SosmomOSError, PermissionError):
    """A file that the user may not read or write."""


class SosmomIsADirectoryError(SosmomOSError, IsADirectoryError):
    """A folder where a file was expected."""


class SosmomNotADirectoryError(SosmomOSError, NotADirectoryError):
    """A file where a folder was expected."""


class SosmomBrokenPipeError(SosmomOSError, BrokenPipeError):
    """A pipe that nobody reads any more."""


def file_error(error: OSError, path: str) -> SosmomOSError:
    """The system's error about a file, as the kind of it that is also a `SosmomError`."""
    kinds: dict[type, type[SosmomOSError]] = {
        FileNotFoundError: SosmomFileNotFoundError,
        PermissionError: SosmomPermissionError,
        IsADirectoryError: SosmomIsADirectoryError,
        NotADirectoryError: SosmomNotADirectoryError,
        BrokenPipeError: SosmomBrokenPipeError,
    }
    return kinds.get(type(error), SosmomOSError)(error.errno, error.strerror or str(error), path)
