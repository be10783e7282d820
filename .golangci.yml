version: "2"
run:
  tests: true
linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - misspell
    - nolintlint
    - unconvert
  settings:
    depguard:
      # Imports point down the layers of docs/architecture.md.
      rules:
        below-actors:
          files: ["${base-path}/coordinator/**", "${base-path}/internal/**", "${base-path}/journal/**", "${base-path}/protocol/**", "${base-path}/objects/**", "!$test", "!${base-path}/internal/testing/**"]
          deny:
            - {pkg: github.com/commute/commute/actors, desc: it is a layer above}
            - {pkg: github.com/commute/commute/objects, desc: it is a layer above}
        below-coordinator:
          files: ["${base-path}/internal/engine/**", "${base-path}/internal/observe/**", "${base-path}/internal/monitor/**", "${base-path}/internal/storage/**", "${base-path}/internal/adt/**", "${base-path}/internal/codec/**", "${base-path}/journal/**", "${base-path}/protocol/**", "!$test"]
          deny:
            - {pkg: github.com/commute/commute/coordinator, desc: it is a layer above}
            - {pkg: github.com/commute/commute/internal/cluster, desc: it is a layer above}
        below-engine:
          files: ["${base-path}/internal/monitor/**", "${base-path}/internal/storage/**", "${base-path}/internal/adt/**", "${base-path}/internal/codec/**", "${base-path}/journal/**", "${base-path}/protocol/**", "!$test"]
          deny:
            - {pkg: github.com/commute/commute/internal/engine, desc: it is a layer above}
            - {pkg: github.com/commute/commute/internal/observe, desc: it is a layer above}
        below-monitor:
          files: ["${base-path}/internal/storage/**", "${base-path}/internal/adt/**", "${base-path}/internal/codec/**", "${base-path}/journal/*.go", "!$test"]
          deny:
            - {pkg: github.com/commute/commute/internal/monitor, desc: it is a layer above}
            - {pkg: github.com/commute/commute/journal/disk, desc: it is a layer above}
            - {pkg: github.com/commute/commute/journal/postgres, desc: it is a layer above}
            - {pkg: github.com/commute/commute/protocol, desc: it is a layer above}
        below-storage:
          files: ["${base-path}/internal/adt/**", "${base-path}/internal/codec/**", "${base-path}/journal/*.go", "!$test"]
          deny:
            - {pkg: github.com/commute/commute/internal/storage, desc: it is a layer above}
        objects:
          files: ["${base-path}/objects/**", "!$test"]
          deny:
            - {pkg: github.com/commute/commute/internal, desc: "built-in types use only protocol, as a user's would"}
            - {pkg: github.com/commute/commute/coordinator, desc: "built-in types use only protocol, as a user's would"}
            - {pkg: github.com/commute/commute/journal, desc: "built-in types use only protocol, as a user's would"}
        production:
          files: ["${base-path}/actors/**", "${base-path}/cmd/**", "${base-path}/coordinator/**", "${base-path}/internal/**", "${base-path}/journal/**", "${base-path}/protocol/**", "!$test", "!${base-path}/internal/testing/**", "!${base-path}/protocol/typetest/**"]
          deny:
            - {pkg: github.com/commute/commute/internal/testing, desc: it is only for tests}
    nolintlint:
      require-explanation: true
      require-specific: true
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
