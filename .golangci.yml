version: "2"
run:
  build-tags: [manual]
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, gocritic, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars, wastedassign]
  settings:
    errcheck:
      # A write to a terminal, a buffer or a client that has gone leaves nothing to do.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - (*github.com/schollz/progressbar/v3.ProgressBar).Clear
  exclusions:
    generated: strict
    rules:
      # What was only read is closed in a defer; what was written is closed and checked.
      - linters: [errcheck]
        source: '^\s*defer .*(Close|Remove|RemoveAll)\('
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
