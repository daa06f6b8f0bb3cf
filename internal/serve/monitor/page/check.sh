#!/bin/sh
# Type-checks and lints the status page. Needs npm; the tools go to its cache, not into the repository.
set -eu
cd "$(dirname "$0")"
npx --yes --package typescript@5.9.3 tsc --project jsconfig.json
npx --yes --package oxlint@1.25.0 oxlint --deny-warnings --deny suspicious status.js
