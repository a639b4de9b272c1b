#!/usr/bin/env bash
# Install those of the named Debian packages that are missing. Fails where that would need a
# password: set-up never prompts.
set -euo pipefail

command -v apt-get >/dev/null || exit 1
missing=()
for package in "$@"; do
    status=$(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>/dev/null) || true
    [[ $status == installed* ]] || missing+=("$package")
done
((${#missing[@]})) || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
if ((EUID)); then
    if ! sudo -n true 2>/dev/null; then
        echo "Cannot install without root: ${missing[*]}"
        exit 1
    fi
    apt=(sudo -n "${apt[@]}")
fi
echo "Installing system packages: ${missing[*]}"
# One unreachable source fails the update, though the others may hold all that is needed.
"${apt[@]}" update || true
if ! log=$("${apt[@]}" install --no-install-recommends "${missing[@]}" 2>&1 </dev/null); then
    tail -n 20 <<<"$log" >&2
    exit 1
fi
