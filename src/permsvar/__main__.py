"""`python -m permsvar`, the same as `permsvar`."""

from permsvar.cli.main import main

raise SystemExit(main())
