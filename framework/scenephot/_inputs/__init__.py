"""The user's files: tables, headers and FITS pixels."""
