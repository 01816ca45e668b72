"""`python -m steamspec`."""

from steamspec.cli.app import main

main()
