from ztui.cli import main

raise SystemExit(main())
