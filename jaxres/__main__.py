from jaxres.cli import main

raise SystemExit(main())
