"""`python -m hexjax` is the `hexjax` command."""

from hexjax.cli import main

raise SystemExit(main())
