import sys

from mpimine.cli import main

sys.exit(main())
