from ouvol.cli import main

raise SystemExit(main())
