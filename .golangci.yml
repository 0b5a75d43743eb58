version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocritic
    - intrange
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    depguard:
      rules:
        libraries-stand-alone:
          files: ["**/fec/**", "**/lints/**", "**/storage/**", "**/radio/**", "**/board/**"]
          deny:
            - pkg: github.com/bcdir/bcdir/agent
              desc: fec, lints, storage, radio and board import nothing from agent
        nothing-imports-lab:
          files: ["!**/lab/**"]
          deny:
            - pkg: github.com/bcdir/bcdir/lab
              desc: the lab never goes on a board
        only-link-knows-quic:
          files: ["!**/agent/link/**"]
          deny:
            - pkg: github.com/quic-go/quic-go
              desc: agent/link is the only importer of quic-go
        state-machines-do-no-io:
          files:
            - "**/agent/internal/decide/wire/*.go"
            - "**/agent/internal/decide/dir/*.go"
            - "**/agent/internal/decide/policy/*.go"
            - "**/agent/internal/decide/bbr/*.go"
            - "!$test"
          deny:
            - pkg: os
              desc: state machines do no I/O
            - pkg: net
              desc: state machines do no I/O
            - pkg: sync
              desc: state machines start no goroutine
    forbidigo:
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|NewTimer|NewTicker)$
          msg: state machines take the time as an argument
  exclusions:
    presets: [std-error-handling]
    rules:
      - linters: [forbidigo]
        path-except: agent/internal/decide/

formatters:
  enable: [gofmt]
