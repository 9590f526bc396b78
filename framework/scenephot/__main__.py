"""`python -m scenephot` is the `scenephot` command."""

from scenephot._cli.app import main

if __name__ == "__main__":
    main()
