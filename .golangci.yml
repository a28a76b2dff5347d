version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T" }]
        - name: error-naming
        - name: error-strings
        - name: exported
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: superfluous-else
        - name: unused-parameter
        - name: var-naming
    # The layers of docs/architecture.md: a package imports only from below its
    # own row. Each rule denies the whole module but for what it allows.
    depguard:
      rules:
        kv:
          list-mode: lax
          files: ["${base-path}/kv/*.go", "${base-path}/kv/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
        internal:
          list-mode: lax
          files: ["${base-path}/internal/*.go", "${base-path}/internal/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/internal
        lut:
          list-mode: lax
          files: ["${base-path}/lut/*.go", "${base-path}/lut/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/internal
            - github.com/caracal-kv/caracal/lut
        replication:
          list-mode: lax
          files: ["${base-path}/replication/*.go", "${base-path}/replication/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/internal
            - github.com/caracal-kv/caracal/lut
            - github.com/caracal-kv/caracal/replication
        vnode:
          list-mode: lax
          files: ["${base-path}/vnode/*.go", "${base-path}/vnode/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/internal
            - github.com/caracal-kv/caracal/lut
            - github.com/caracal-kv/caracal/replication
            - github.com/caracal-kv/caracal/vnode
        # What an entry does must depend on the entry and the replicated state alone.
        state-machine:
          list-mode: strict
          files: ["${base-path}/vnode/internal/fsm/*.go", "!$test"]
          allow:
            - bytes$
            - cmp$
            - fmt$
            - slices$
            - strconv$
            - github.com/caracal-kv/caracal/kv$
            - github.com/caracal-kv/caracal/internal/codec$
            - github.com/caracal-kv/caracal/internal/level$
            - github.com/caracal-kv/caracal/internal/op$
            - github.com/caracal-kv/caracal/internal/store$
            - github.com/caracal-kv/caracal/lut
            - github.com/caracal-kv/caracal/replication$
            - github.com/caracal-kv/caracal/vnode/internal/intents$
            - github.com/caracal-kv/caracal/vnode/internal/records$
        balancer:
          list-mode: lax
          files: ["${base-path}/balancer/*.go", "${base-path}/balancer/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/internal
            - github.com/caracal-kv/caracal/lut
            - github.com/caracal-kv/caracal/balancer
        client-and-bootstrap:
          list-mode: lax
          files: ["${base-path}/client/*.go", "${base-path}/client/**/*.go", "${base-path}/bootstrap/*.go", "${base-path}/bootstrap/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/internal
            - github.com/caracal-kv/caracal/lut
            - github.com/caracal-kv/caracal/client/internal
        host:
          list-mode: lax
          files: ["${base-path}/host/*.go", "${base-path}/host/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/internal
            - github.com/caracal-kv/caracal/lut
            - github.com/caracal-kv/caracal/replication
            - github.com/caracal-kv/caracal/vnode
            - github.com/caracal-kv/caracal/balancer
            - github.com/caracal-kv/caracal/client
            - github.com/caracal-kv/caracal/bootstrap
            - github.com/caracal-kv/caracal/host
        cli:
          list-mode: lax
          files: ["${base-path}/cli/*.go", "${base-path}/cli/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/kv
            - github.com/caracal-kv/caracal/client
            - github.com/caracal-kv/caracal/host$
            - github.com/caracal-kv/caracal/internal/txnjson
            - github.com/caracal-kv/caracal/internal/certs
            - github.com/caracal-kv/caracal/internal/userinput
            - github.com/caracal-kv/caracal/internal/limits
            - github.com/caracal-kv/caracal/internal/fsentry
            - github.com/caracal-kv/caracal/cli
        cmd:
          list-mode: lax
          files: ["${base-path}/cmd/*.go", "${base-path}/cmd/**/*.go", "!$test"]
          deny: [{ pkg: github.com/caracal-kv/caracal, desc: it is not in a lower layer }]
          allow:
            - github.com/caracal-kv/caracal/cli

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable:
    - gofmt
