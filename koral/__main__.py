"""`python -m koral` is the `koral` command."""

from koral.cli.commands import main

main()
