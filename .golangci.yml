version: "2"
run:
  build-tags: [clients, cluster, planted, soak, spark, strace, tlc]
linters:
  default: standard
  enable: [errorlint, misspell, unconvert, copyloopvar, nolintlint, forbidigo]
  settings:
    forbidigo:
      forbid:
        - pattern: ^rapid\.(Make)?Check$
          msg: property.Check gives the test a fixed seed
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
