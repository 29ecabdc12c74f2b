import sys

from jaxacs.cli import main

sys.exit(main())
