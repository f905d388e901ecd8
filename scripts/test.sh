#!/usr/bin/env bash
# Installs what is missing, checks style, types and imports, then runs pytest with these arguments.
set -euo pipefail
# shellcheck source=scripts/setup.sh
source "$(dirname "${BASH_SOURCE[0]}")/setup.sh"

set_up "[dev]" chromium:chromium chromedriver:chromium-driver promtool:promtool iperf3:iperf3 nft:nftables \
    tcpdump:tcpdump curl:curl nginx:nginx
install_programs
cd "$root"
if can_run_lab && ! scripts/ryu.sh >/dev/null; then
    [ -z "${CI:-}" ] || exit 1
    say "going on without Ryu 4.34"
fi

.venv/bin/ruff check
.venv/bin/ruff format --check
.venv/bin/mypy
.venv/bin/lint-imports
[ $# = 0 ] || exec .venv/bin/pytest "$@"
status=0
OPENBLAS_NUM_THREADS=1 .venv/bin/pytest -m "not lab" --numprocesses auto --maxprocesses 8 --dist loadfile || status=$?
# A lab waits about half of its time, but many at once would disturb the delays that tests measure.
.venv/bin/pytest -m lab --numprocesses auto --maxprocesses 2 --dist loadfile || status=$?
exit $status
