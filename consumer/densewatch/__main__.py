"""`python -m densewatch`."""

from densewatch.cli.main import main

main()
