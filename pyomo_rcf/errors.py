"""The package's one public exception."""


class RCFError(ValueError):
    """A model, an option or a certificate that cannot be used. The model is left as it was."""


def shortened(text: object, most: int = 200) -> str:
    """What a message may repeat of a name or a number that came from outside."""
    whole = str(text)
    return whole if len(whole) <= most else f"{whole[:most]}... ({len(whole):,} characters)"
