import sys

from rsim.cli.main import main

sys.exit(main())
