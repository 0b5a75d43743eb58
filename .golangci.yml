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
        only-the-bridge-knows-mqtt:
          files: ["!**/agent/cmd/bcdir-mqtt/**"]
          deny:
            - pkg: github.com/eclipse/paho.golang
              desc: MQTT stays out of the agent's binary
        layer-agent:
          files: ["**/agent/*.go", "!$test"]
          deny:
            - {pkg: github.com/bcdir/bcdir/agent/internal/services, desc: &upward "a layer knows only those under it; see docs/design.md"}
            - {pkg: github.com/bcdir/bcdir/agent/update, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/outbox, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/configfile, desc: *upward}
        layer-objects:
          files: ["**/agent/internal/objects/**"]
          deny:
            - {pkg: github.com/bcdir/bcdir/agent/internal/services, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent$, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/update, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/outbox, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/configfile, desc: *upward}
        layer-peers:
          files: ["**/agent/internal/peers/**"]
          deny:
            - {pkg: github.com/bcdir/bcdir/agent/internal/services, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent$, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/internal/objects, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/update, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/outbox, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/configfile, desc: *upward}
        layer-edges:
          files: ["**/agent/internal/edges/**", "**/agent/link/**"]
          deny:
            - {pkg: github.com/bcdir/bcdir/agent/internal/services, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent$, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/internal/objects, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/internal/peers, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/update, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/outbox, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/configfile, desc: *upward}
        layer-decide:
          files: ["**/agent/internal/decide/**", "**/agent/internal/syntax/**"]
          deny:
            - {pkg: github.com/bcdir/bcdir/agent/internal/services, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent$, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/internal/objects, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/internal/peers, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/internal/edges, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/update, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/outbox, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/configfile, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/agent/link, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/storage, desc: *upward}
            - {pkg: github.com/bcdir/bcdir/internal/disk, desc: *upward}
        state-machines-do-no-io:
          files: ["**/agent/internal/decide/**", "!$test"]
          deny:
            - pkg: os
              desc: state machines do no I/O
            - pkg: net$
              desc: state machines do no I/O
            - pkg: net/http
              desc: state machines do no I/O
            - pkg: sync
              desc: state machines start no goroutine
    forbidigo:
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|NewTimer|NewTicker)$
          msg: state machines take the time as an argument
    misspell:
      ignore-rules: [mosquitto]
  exclusions:
    presets: [std-error-handling]
    rules:
      - linters: [forbidigo]
        path-except: agent/internal/decide/

formatters:
  enable: [gofmt]
