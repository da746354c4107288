"""The one error that users are meant to see."""


class InputError(ValueError):
    """A fault that the user can put right. It is a `ValueError`.

    Parameters
    ----------
    *args : str
        The message: one line that names the cause and the cure.

    Examples
    --------
    >>> from permsvar import PermSVAR
    >>> try:
    ...     PermSVAR().fit("absent.csv")
    ... except InputError as error:
    ...     print(error)
    absent.csv: There is no such file.
    """
