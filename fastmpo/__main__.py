"""`python -m fastmpo` is the `fastmpo` command."""

from fastmpo.cli.main import main

main()
