version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - gocritic
    - gocyclo
    - intrange
    - misspell
    - modernize
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    gocyclo:
      min-complexity: 20
    misspell:
      ignore-rules:
        - ect # ECN-capable transport
  exclusions:
    presets:
      - std-error-handling # Close on a read-only file, and printing

formatters:
  enable:
    - gofumpt
    - goimports
  settings:
    goimports:
      local-prefixes:
        - github.com/prorata-router/prorata

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
