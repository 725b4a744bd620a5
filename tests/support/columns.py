"""Compare tables of columns whole."""


def full_rows(table):
    """As `rows()`, but with the optional columns too."""
    return list(zip(*(column.tolist() for column in vars(table).values()), strict=True))
