"""`python -m bvreliability`."""

from bvreliability.cli import main

raise SystemExit(main())
