"""The command with room for only a few rows of --exact at a time, and none to keep them in memory."""

import sys

import mpimine.cli
from mpimine.search import passes

plan = passes.plan_range_passes
passes.plan_range_passes = lambda *given: [each._replace(order_rows=64, store_bytes=0) for each in plan(*given)]
sys.exit(mpimine.cli.main())
