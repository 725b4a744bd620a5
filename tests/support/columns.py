"""Compare tables of columns whole."""


def full_rows(table):
    """As `rows()`, but with the optional columns too. NaN becomes None, which equals itself."""
    rows = zip(*(column.tolist() for column in vars(table).values()), strict=True)
    return [tuple(None if cell != cell else cell for cell in row) for row in rows]
