from funcsurv.cli import main

raise SystemExit(main())
