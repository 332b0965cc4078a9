from jaxres.cli import script

raise SystemExit(script())
