#!/usr/bin/env bash
# Pins pyproject.toml and requirements/*.in in requirements/*.txt. Run it as `./dev tools/lock.sh`.
# Pins that still fit are kept; add --upgrade to move them all.
set -euo pipefail
cd "$(dirname "$0")/.."

pin() {
    UV_SYSTEM_CERTS=1 uv pip compile --quiet --no-annotate \
        --custom-compile-command "./dev tools/lock.sh" "$@"
}

for numpy in "1.26.*" "2.*"; do
    # A sourced ROS 2 brings the empy that its generators need, and the pinned one must not hide it.
    pin pyproject.toml --group dev --universal --python-version 3.10 --no-emit-package empy \
        --constraints <(echo "numpy==$numpy") -o "requirements/numpy${numpy%%.*}.txt" "$@"
done

pin_wheels() {
    pin "requirements/$1.in" --python-version 3.11 --python-platform x86_64-manylinux_2_34 \
        --no-emit-package={numpy,pyyaml,setuptools,typing-extensions} -o "requirements/$1.txt" "${@:2}"
}
pin_wheels kilted "$@"
pin_wheels jazzy "$@"
