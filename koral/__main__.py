"""`python -m koral` is the `koral` command."""

from koral.cli import main

main()
