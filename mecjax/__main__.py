import sys

from mecjax.cli import main

sys.exit(main())
